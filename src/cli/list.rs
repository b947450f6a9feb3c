//! `tsotrace list`.

use super::Status;
use crate::base::Result;
use crate::output::{list, terminal};

/// List the subjects that `run` takes
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// List the specifications instead
    #[arg(long)]
    specs: bool,
    /// Print one JSON object for each
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &Args) -> Result<Status> {
    terminal::print(if args.specs { list::specs(args.json) } else { list::subjects(args.json) })?;
    Ok(Status::OK)
}
