//! `tsotrace soak`.

mod jobs;
mod json;
mod summary;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use indicatif::ProgressBar;

use super::Status;
use super::options::{self, Junit};
use crate::base::text::{grouped, printable};
use crate::base::{Result, Verdict, bail};
use crate::hardware::host::{Topology, choose_cpus, cpu_list};
use crate::jobs::soak::{Fleet, Folder, News, Runner, Schedule, Settings, Shard};
use crate::output::junit::Case;
use crate::output::terminal as output;

const DEFAULT_TIME: Duration = Duration::from_secs(3600);

/// Cycle through subjects and litmus tests on all CPUs for hours, and keep what is found
///
/// Ctrl-C and SIGTERM end it with a summary. Whenever it dies, its folder opens and can be resumed.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("cpus", |it| it.help("CPUs to soak, such as 0,1 or 4-7 [default: all allowed]")))]
pub(super) struct Args {
    /// Subjects, built-in litmus tests, .litmus files or folders of them [default: every correct
    /// subject and every built-in test]
    #[arg(value_name = "WORKLOAD")]
    workloads: Vec<String>,
    /// The folder for the results
    #[arg(long, value_name = "DIR", required_unless_present = "totals")]
    out: Option<PathBuf>,
    /// How long to run in all, counting what ran before --resume [default: 1h]
    #[arg(long, value_parser = options::duration)]
    time: Option<Duration>,
    /// Go on with the soak in --out, with its options; start one if there is none
    #[arg(long)]
    resume: bool,
    /// Be the Ith of N soaks, each with seeds of its own [default: the task of a Slurm job array,
    /// or 1/1]
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// The first seed [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    #[command(flatten)]
    cpus: options::Cpus,
    /// Go ahead on a processor that does not report an invariant time-stamp counter
    #[arg(long)]
    trust_clock: bool,
    /// Run nothing, and add up the soaks in or below these folders
    #[arg(long, value_name = "DIR", num_args = 1..)]
    #[arg(conflicts_with_all = ["workloads", "out", "time", "resume", "shard", "seed", "cpus", "trust_clock"])]
    totals: Vec<PathBuf>,
    #[command(flatten)]
    junit: Junit,
    /// Print one JSON object for each host and workload
    #[arg(long)]
    json: bool,
}

const EXAMPLES: &str = "\
Examples:
  tsotrace soak --time 8h --out night       soak every allowed CPU
  tsotrace soak --out night --resume        go on after a crash
  tsotrace soak --totals fleet              add up the soaks below a folder";

pub(super) fn run(args: &Args) -> Result<Status> {
    args.junit.prepare()?;
    match &args.out {
        Some(out) => soak(args, out),
        None => {
            let fleet = Fleet::read(&args.totals)?;
            summary::warn_of_missing_shards(&fleet);
            present(args, &fleet, Vec::new())
        }
    }
}

fn soak(args: &Args, out: &Path) -> Result<Status> {
    // Bad options are refused before a folder is made for them.
    let (named, _) = (jobs::named(&args.workloads)?, args.cpus.choose()?);
    let folder = Folder::open(out)?;
    let earlier = folder.legs()?;
    let settings = match earlier.last() {
        Some(last) => args.resumed(&last.settings).map_err(|it| it.in_file(out.display()))?,
        None => args.fresh()?,
    };
    let jobs = if args.workloads.is_empty() { jobs::named(&settings.workloads)? } else { named };
    let cpus = choose_cpus(settings.cpus.as_deref())?;
    let schedule = Schedule::new(jobs, Topology::of_host(), &cpus, &settings);
    let mut runner = Runner::new(&folder, earlier, settings.clone());
    summary::announce(&schedule, &cpus, &settings, runner.remaining());

    let bar = output::progress(settings.time.0);
    let outcome = runner.run(&schedule, &mut |news| show(news, &bar));
    drop(bar);
    let fleet = runner.results();
    let mut extra: Vec<_> = missed_turns(&schedule, &fleet).collect();
    if let Err(error) = &outcome {
        extra.push(Case::error("soak", error));
    } else if !runner.remaining().is_zero() && schedule.workloads().len() > 0 {
        let left = summary::duration(runner.remaining());
        output::warn(format_args!("stopped with {left} to go; --resume goes on"));
    }
    // Even if the disk is full, what was found is worth printing.
    let presented = present(args, &fleet, extra);
    if let Err(error) = outcome {
        presented.as_ref().err().map(Status::error);
        bail!("{error}; what was saved before is intact, and --resume goes on once that is mended");
    }
    presented
}

impl Args {
    fn fresh(&self) -> Result<Settings> {
        Ok(Settings {
            workloads: jobs::lasting_names(&self.workloads)?,
            time: self.time.unwrap_or(DEFAULT_TIME).into(),
            seed: self.seed.unwrap_or_else(crate::base::random_seed),
            shard: self.shard.map_or_else(slurm_shard, |it| Ok(Some(it)))?.unwrap_or_default(),
            cpus: self.cpus.requested().map(<[_]>::to_vec),
            trust_clock: self.trust_clock,
        })
    }

    /// The time and the CPUs may change. Other options would make it another soak.
    fn resumed(&self, old: &Settings) -> Result<Settings> {
        if !self.resume {
            bail!("there is a soak here already; add --resume to go on, or choose another --out");
        }
        let new = self.fresh()?;
        let differs = if self.shard.is_some_and(|shard| shard != old.shard) {
            Some(format!("--shard {}", old.shard))
        } else if self.seed.is_some_and(|seed| seed != old.seed) {
            Some(format!("--seed {}", old.seed))
        } else if !new.workloads.is_empty() && new.workloads != old.workloads {
            Some(if old.workloads.is_empty() {
                "the default workloads".to_owned()
            } else {
                format!("the workloads `{}`", old.workloads.join(" "))
            })
        } else {
            None
        };
        if let Some(option) = differs {
            bail!("this soak was started with {option}; keep to that, or choose another --out");
        }
        if new.shard.count() > 1 && new.shard != old.shard {
            output::warn(format_args!(
                "this Slurm task is shard {}, but goes on with the folder's shard {}",
                new.shard, old.shard
            ));
        }
        Ok(Settings {
            time: self.time.map_or(old.time, Into::into),
            cpus: new.cpus.or(old.cpus.clone()),
            trust_clock: new.trust_clock || old.trust_clock,
            ..old.clone()
        })
    }
}

fn slurm_shard() -> Result<Option<Shard>> {
    Shard::of_slurm_task(|name| Some(std::env::var_os(name)?.to_string_lossy().into_owned()))
}

fn show(news: News, bar: &ProgressBar) {
    match news {
        News::Violation(found) => bar.suspend(|| {
            let (name, cpus) = (&found.workload.name, cpu_list(&found.place.cpus));
            output::warn(printable(&format!(
                "violation in {name} on CPUs {cpus}: {}",
                found.signature
            )));
        }),
        News::Lapse(lapse) => {
            bar.suspend(|| output::warn(format_args!("{} time: {}", lapse.loss, lapse.cause)))
        }
        News::Unsaved(error) => {
            bar.suspend(|| output::warn(format_args!("{error}; the soak goes on")))
        }
        News::Progress { workload, elapsed, counts } => {
            bar.set_prefix(printable(&workload.name).into_owned());
            bar.set_message(format!(
                "{}, {} operations, {} violations",
                summary::duration(elapsed),
                grouped(counts.operations),
                grouped(counts.violations)
            ));
            bar.set_position(elapsed.as_micros() as u64);
        }
    }
}

/// A skipped case for each workload that the soak never reached, with a warning if there are any.
fn missed_turns(schedule: &Schedule, fleet: &Fleet) -> impl Iterator<Item = Case> {
    let mut missed: BTreeSet<_> = schedule.workloads().collect();
    for (workload, _) in fleet.machines.iter().flat_map(|it| it.findings.cells.keys()) {
        missed.remove(workload);
    }
    if !missed.is_empty() {
        let (missed, all) = (missed.len(), schedule.workloads().len());
        output::warn(format_args!("{missed} of {all} workloads have not had a turn yet"));
    }
    missed.into_iter().map(|workload| summary::no_turn(&workload))
}

fn present(args: &Args, fleet: &Fleet, extra: Vec<Case>) -> Result<Status> {
    if args.json {
        json::lines(fleet).try_for_each(|line| output::print_json(&line))?;
        if fleet.outcome() == Verdict::Inconclusive {
            summary::lapses(fleet).for_each(output::warn);
        }
    } else {
        output::print(summary::text(fleet))?;
    }
    if args.junit.is_wanted() {
        args.junit.write("soak", &[summary::cases(fleet), extra].concat())?;
    }
    Ok(fleet.outcome().into())
}
