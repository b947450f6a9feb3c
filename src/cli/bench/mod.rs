//! `tsotrace bench`.

mod comparison;
mod cores;
mod fences;
mod locks;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::options::{Cpus, duration};
use super::{Status, output};
use crate::base::{Error, Result, bail, input};
use crate::jobs::bench::{
    self, CONFIDENCE_PERCENT, Measurement, Plan, RUNS, Results, Run, Time, baseline, csv, figure,
    json,
};

/// The most threads that contend for a lock, unless `--cpus` names more.
const DEFAULT_CONTENDERS: usize = 4;

/// Time fences, locks, and the trip between cores
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    bench: Bench,
}

#[derive(Debug, clap::Subcommand)]
enum Bench {
    /// What each fence costs behind 0 to 128 pending stores, and whether it works
    ///
    /// Runs on the first CPU. The second is the other core in the live test and in the remote
    /// scenarios.
    Fences(Options),
    /// Throughput, latency and fairness of each algorithm under each fence policy
    ///
    /// Runs alone on the first CPU, and contended by a thread on each of --cpus, or by default on
    /// up to four.
    Locks(Options),
    /// The latency between each pair of CPUs
    ///
    /// Samples the pairs if --time is too short for all of them.
    Cores(Options),
}

#[derive(Debug, clap::Args)]
struct Options {
    /// How long to measure, at most 1h
    #[arg(long, default_value = "10s", value_parser = time)]
    time: Duration,
    #[command(flatten)]
    cpus: Cpus,
    /// Print one JSON object for each measurement
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print one CSV record for each measurement
    #[arg(long)]
    csv: bool,
    /// Also write SVG plots into this folder
    #[arg(long, value_name = "DIR")]
    svg: Option<PathBuf>,
    /// Compare with saved --json output, and say which differences exceed the noise
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// Show saved --json output instead of measuring
    #[arg(long, value_name = "FILE", conflicts_with_all = ["time", "cpus"])]
    load: Option<PathBuf>,
}

pub(super) fn run(args: &Args) -> Result<Status> {
    match &args.bench {
        Bench::Fences(options) => {
            options.run(|plan| bench::fences::measure(plan).map(Some), fences::tables)
        }
        Bench::Locks(options) => {
            let most = options.cpus.requested().map_or(DEFAULT_CONTENDERS, <[_]>::len);
            let measure = |plan: Plan<'_>| {
                let cpus = &plan.cpus[..most.min(plan.cpus.len())];
                bench::locks::measure(Plan { cpus, ..plan }).map(Some)
            };
            options.run(measure, locks::tables)
        }
        Bench::Cores(options) => options.run(bench::cores::measure, cores::tables),
    }
}

impl Options {
    /// `measure` gives `None` if it needs more CPUs. `tables` gives paragraphs for people.
    fn run<M: Measurement>(
        &self,
        measure: impl FnOnce(Plan<'_>) -> Result<Option<Results<M>>>,
        tables: fn(&Results<M>) -> Vec<String>,
    ) -> Result<Status> {
        let baseline = self.baseline.as_deref().map(read::<M>).transpose()?;
        let loaded = self.load.as_deref().map(read::<M>).transpose()?;
        let cpus = self.cpus.choose()?;
        if let Some(folder) = &self.svg {
            prepare(folder).map_err(|error| error.in_file(folder.display()))?;
        }
        let measured = || {
            let bar = output::progress(RUNS as u64).with_prefix(format!("bench {}", M::BENCH));
            bar.tick();
            measure(Plan { cpus: &cpus, time: self.time, progress: &|| bar.inc(1) })
        };
        let Some(results) = loaded.map_or_else(measured, |results| Ok(Some(results)))? else {
            output::warn(format_args!("`bench {}` needs two CPUs, and has only one", M::BENCH));
            return Ok(Status::Inconclusive);
        };

        let rows = baseline::compare(&results, baseline.as_ref());
        output::print(if self.json {
            json::write(&results.run, &rows)?
        } else if self.csv {
            csv::write(&rows)?
        } else {
            let mut paragraphs = vec![preamble(&results.run)];
            paragraphs.extend(tables(&results));
            paragraphs.extend(baseline.iter().flat_map(|old| comparison::tables(&rows, &old.run)));
            paragraphs.join("\n\n")
        })?;
        results.run.warnings.iter().for_each(output::warn);
        if let Some(folder) = &self.svg {
            write_plots(&results, folder)?;
        }
        let mut violations: Vec<_> = results.measurements.iter().filter_map(M::violation).collect();
        violations.dedup();
        violations.iter().for_each(|what| output::warn(format_args!("violation: {what}")));
        Ok(if violations.is_empty() { Status::Ok } else { Status::Violation })
    }
}

/// A run keeps its samples in memory, which limits its length.
fn time(text: &str) -> Result<Duration> {
    match duration(text)? {
        time if time > Duration::from_secs(3600) => bail!("a benchmark runs for at most 1h"),
        time => Ok(time),
    }
}

fn read<M: Measurement>(path: &Path) -> Result<Results<M>> {
    input::open(path).and_then(json::read).map_err(|error| error.in_file(path.display()))
}

/// Makes the folder for the plots, so that a bad one is refused before any time is spent.
fn prepare(folder: &Path) -> Result<()> {
    if folder.is_file() {
        bail!("this is a file; --svg takes a folder");
    }
    fs::create_dir_all(folder).map_err(|error| Error::new(format_args!("cannot create: {error}")))
}

fn write_plots<M: Measurement>(results: &Results<M>, folder: &Path) -> Result<()> {
    M::plots(results)?.into_iter().try_for_each(|plot| {
        let path = folder.join(plot.name).with_extension("svg");
        fs::write(&path, plot.svg).map_err(|error| {
            Error::new(format_args!("cannot write: {error}")).in_file(path.display())
        })
    })
}

fn preamble(run: &Run) -> String {
    format!(
        "{}\n\
         Medians of {RUNS} interleaved runs, with {CONFIDENCE_PERCENT}% intervals. Overhead \
         removed: {} ticks of stamps, {} a loop turn.\n\
         Ticks are not core cycles: they come at {:.3} a nanosecond, whatever the core's speed.",
        run.machine(),
        figure(run.overhead.stamp_ticks),
        figure(run.overhead.loop_ticks),
        run.ticks_per_ns.0,
    )
}

fn interval(time: Time) -> String {
    format!("{}-{}", figure(time.low_ns), figure(time.high_ns))
}

/// A table cell for a value that may be absent.
fn or_dash(cell: Option<String>) -> String {
    cell.unwrap_or_else(|| "-".to_owned())
}
