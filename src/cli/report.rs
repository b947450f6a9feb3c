//! `tsotrace report`.

use std::path::{Path, PathBuf};

use super::Status;
use super::options::Checking;
use crate::base::text::{printable, wrapped};
use crate::base::{Result, Verdict, bail, files, interrupt};
use crate::jobs::check::Questions;
use crate::jobs::report::{Inputs, gather};
use crate::output::{page, terminal};

/// Make one HTML page, which works offline, from saved results
///
/// Reads the --json output and the saved files of every command, and whatever `check` reads, and
/// searches folders for them. What is given twice counts once. The exit status is the verdict's.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// Files and folders of results, or - for standard input
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Where to write the page, or - for standard output
    #[arg(short, long, value_name = "FILE", default_value = "report.html")]
    output: PathBuf,
    #[command(flatten)]
    checking: Checking,
}

const EXAMPLES: &str = "\
Examples:
  tsotrace report out                              what `run --save out` kept
  tsotrace report soaks/ fences.json -o all.html   a fleet's soaks, and a benchmark";

pub(super) fn run(args: &Args) -> Result<Status> {
    let inputs = Inputs::find(&args.paths);
    let to_stdout = args.output == Path::new("-");
    files::probe_stdout()?;
    if !to_stdout {
        Inputs::allow_page(&args.output).map_err(|error| error.in_file(args.output.display()))?;
    }
    let bar = terminal::progress(inputs.len() as u64).with_prefix("report");
    let questions = Questions { find_anomaly: true, ..args.checking.questions() };
    let results = gather(inputs, &questions, &|| bar.inc(1));
    drop(bar);
    let errors = results.sources.unreadable.iter().map(Status::error).max();
    results.sources.gaps.iter().for_each(|gap| terminal::warn(printable(gap)));
    if results.is_empty() && interrupt::requested() {
        return Ok(errors.unwrap_or(Verdict::Inconclusive.into()));
    } else if results.is_empty() && results.sources.gaps.is_empty() {
        bail!("there are no results to report, so no page was written");
    }
    let (headline, page) = page::render(&results);
    if to_stdout {
        terminal::print(page)?;
    } else {
        terminal::print(wrapped(&headline, ""))?;
        files::write(&args.output, page)?;
        terminal::print(format_args!("Wrote {}", printable(&args.output.to_string_lossy())))?;
    }
    Ok(errors.unwrap_or(results.verdict().into()))
}
