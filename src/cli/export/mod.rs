//! `tsotrace export`.

mod accesses;

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use super::{Status, output};
use crate::base::text::printable;
use crate::base::{Result, bail, input};
use crate::check::replay::Schedule;
use crate::model::history::recording::Reader;
use crate::model::history::{History, Source, jsonl};
use crate::model::spec::Spec;

/// Print a recording or a Jepsen history as text
///
/// In JSON Lines, each round of a recording has objects of its own, which are named after it: r0, r1, and so on.
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The file to print, or - for standard input
    file: PathBuf,
    /// A specification from `tsotrace list --specs`, in place of the file's own
    #[arg(long, value_name = "NAME", value_parser = Spec::named)]
    spec: Option<&'static Spec>,
    /// What to print. All but jsonl need a recording made with `run --accesses`
    #[arg(long, value_enum, default_value_t = Format::Jsonl)]
    format: Format,
    /// The same as --format jsonl, which is the default
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Format {
    /// Operations, in tsotrace's JSON Lines format
    Jsonl,
    /// Accesses, as an Axe trace for each round, with repeated values renamed
    Axe,
    /// Calls and returns, with the moments when their markers leave the store buffer
    Burckhardt,
    /// Calls and returns, with each return moved to the flush of its operation's last store
    DerrickSmith,
}

pub(super) fn run(args: &Args) -> Result<Status> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    let mut export = || match (args.format, Source::recognise(input::open(&args.file)?, args.spec)?)
    {
        (Format::Jsonl, Source::History(history)) => Ok(jsonl::write(&mut out, &history)),
        (Format::Jsonl, Source::Recording(mut reader)) => export_rounds(&mut out, &mut reader),
        (Format::Jsonl, Source::Axe(_)) => {
            bail!("an Axe trace has no operations to print; use --format axe")
        }
        (Format::Axe, source) => accesses::axe(&mut out, source),
        (Format::Burckhardt, source) => {
            accesses::histories(&mut out, source, Schedule::burckhardt_history)
        }
        (Format::DerrickSmith, source) => {
            accesses::histories(&mut out, source, Schedule::transformed_history)
        }
    };
    let written = export().map_err(|error| error.in_file(args.file.display()))?;
    output::written(written.and_then(|()| out.flush()))?;
    Ok(Status::Ok)
}

/// The outer error is the recording's fault, and the inner one the output's.
fn export_rounds(out: &mut impl Write, reader: &mut Reader<'_>) -> Result<io::Result<()>> {
    let mut written = jsonl::write_header(out, &History::new(reader.spec, reader.skew));
    let mut number = 0;
    while written.is_ok()
        && let Some(round) = reader.next_round()?
    {
        let history = round.decode()?.history;
        let several = history.has_several_objects();
        written = jsonl::write_ops(out, &history, |object| {
            Some(if several {
                format!("r{number}.{}", history.object_name(object))
            } else {
                format!("r{number}")
            })
        });
        number += 1;
    }
    for note in reader.ending.iter().flat_map(|ending| [&ending.failure, &ending.doubt]).flatten() {
        output::warn(format_args!(
            "the text format does not say how the run ended: {}",
            printable(note)
        ));
    }
    Ok(written)
}
