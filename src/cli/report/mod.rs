//! `tsotrace report`.

use super::Status;
use crate::error::{Result, bail};

#[derive(Debug, clap::Args)]
#[command(hide = true)]
pub(super) struct Args {}

pub(super) fn run(_args: &Args) -> Result<Status> {
    bail!("this command is not implemented")
}
