//! `tsotrace report`.

mod gather;
mod judged;
mod printed;
mod soaks;
mod walk;

use std::path::{Path, PathBuf};

use super::options::Conditions;
use super::{Status, output};
use crate::base::text::{printable, wrapped};
use crate::base::{Result, bail};
use crate::output::page::{self, Fleet, Headline, Verdict};
use walk::Inputs;

/// Make one HTML page, which works offline, from saved results
///
/// Reads soak folders, recordings, histories, and the --json output of run, litmus and bench, and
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
    conditions: Conditions,
}

const EXAMPLES: &str = "\
Examples:
  tsotrace report out                              what `run --save out` kept
  tsotrace report soaks/ fences.json -o all.html   a fleet's soaks, and a benchmark";

pub(super) fn run(args: &Args) -> Result<Status> {
    let inputs = Inputs::find(&args.paths);
    let to_stdout = args.output == Path::new("-");
    if !to_stdout {
        check_output(&args.output, &inputs)
            .map_err(|error| error.in_file(args.output.display()))?;
    }
    let results = gather::gather(inputs, &args.conditions.chosen());
    let sources = &results.sources;
    let errors = sources.unreadable.iter().map(output::error).max();
    sources.gaps.iter().for_each(|gap| output::warn(printable(gap)));
    if results.is_empty() {
        bail!("there are no results to report, so no page was written");
    }

    let fleet = Fleet::of(&results);
    let page = page::render(&fleet);
    if to_stdout {
        output::print(page)?;
    } else {
        let path = args.output.display().to_string();
        crate::base::files::write(&args.output, page)?;
        output::print(wrapped(&Headline::of(&fleet).to_string(), ""))?;
        output::print(format_args!("Wrote {}", printable(&path)))?;
    }
    Ok(errors.unwrap_or(match fleet.verdict() {
        Verdict::Ok | Verdict::Untested => Status::Ok,
        Verdict::Inconclusive => Status::Inconclusive,
        Verdict::Violation => Status::Violation,
    }))
}

/// Refuses a bad place for the page before any time is spent.
fn check_output(page: &Path, inputs: &Inputs) -> Result<()> {
    let folder = page.parent().filter(|folder| !folder.as_os_str().is_empty());
    if page.is_dir() {
        bail!("this is a folder; -o takes the name of the page, such as report.html");
    }
    if folder.is_some_and(|folder| !folder.is_dir()) {
        bail!("cannot write: its folder does not exist");
    }
    if inputs.includes(page) || walk::holds_results(page) == Ok(true) {
        bail!("the page would overwrite these results; give -o another name");
    }
    Ok(())
}
