//! `tsotrace explore`.

mod compose;
mod print;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::builder::RangedU64ValueParser;

use super::{Status, findings, options, output};
use crate::base::text::grouped;
use crate::base::{Budget, Error, Result, input};
use crate::hardware::harness::Subject;
use crate::model::machine::Model;
use crate::simulate::explore::{
    BUDGET, Bound, Criterion, Report, Saved, Settings, model_named, subjects,
};

/// Check every execution of a bounded client, on the simulated machine
///
/// The subject's own code runs under every schedule and every flush time. An operation is one
/// entry of the subject's menu: a call, or a whole critical section.
#[derive(Debug, clap::Args)]
#[command(after_long_help = simulated_only())]
pub(super) struct Args {
    /// Subjects from `tsotrace list`, or from the end of --help
    #[arg(value_name = "SUBJECT", required_unless_present = "replay")]
    subjects: Vec<String>,
    /// How many threads to run [default: 3, or 2 for a subject with many states]
    #[arg(long, value_name = "N", value_parser = count())]
    threads: Option<usize>,
    /// The most operations that a thread runs [default: 3, or fewer likewise]
    #[arg(long, value_name = "N", value_parser = count())]
    ops: Option<usize>,
    /// Try only schedules that interrupt a call at most N times [default: no bound]
    #[arg(long, value_name = "N")]
    preemptions: Option<u32>,
    /// Conditions to check: any of burckhardt, tso, lin, sc, tso-lin, qc and axiomatic
    #[arg(
        long = "condition",
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "burckhardt"
    )]
    criteria: Vec<Criterion>,
    /// The machine: sc, tso or pso
    #[arg(long, default_value = "tso", value_parser = model_named)]
    model: Model,
    /// Find the fewest fences that repair the subject, and the fences that it does not need
    #[arg(long)]
    suggest_fences: bool,
    /// Explore dcl over its lock's specification in place of the code, and show what that saves
    #[arg(long, conflicts_with_all = ["suggest_fences", "criteria", "model"])]
    compose: bool,
    /// How long to spend on each subject and condition
    #[arg(long, default_value = "2m", value_parser = options::duration)]
    time: Duration,
    /// How much memory a search may use
    #[arg(long, value_name = "SIZE", default_value = "2G", value_parser = options::size)]
    memory: usize,
    /// Write each counterexample to DIR/SUBJECT.CONDITION.counterexample.jsonl
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,
    /// Run a saved counterexample again
    #[arg(long, value_name = "FILE", conflicts_with_all = [
        "subjects", "threads", "ops", "preemptions", "criteria", "model", "suggest_fences",
        "compose", "save",
    ])]
    replay: Option<PathBuf>,
    /// Print one JSON object for each subject and condition
    #[arg(long)]
    json: bool,
}

fn count() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new()
}

fn simulated_only() -> String {
    let row = |subject: Subject| vec![subject.name.to_string(), subject.summary.to_owned()];
    let rows = subjects::simulated_only().into_iter().map(row);
    output::table(&["Subjects for explore only:", ""], rows)
}

struct Finished {
    subject: String,
    report: Report,
    elapsed: Duration,
    /// The file that its counterexample went to, or why it could not be written.
    saved: Option<Result<String>>,
}

pub(super) fn run(args: &Args) -> Result<Status> {
    if let Some(path) = &args.replay {
        let finished = replay(args, path).map_err(|error| error.in_file(path.display()))?;
        return print::results(args, [Ok(finished)]);
    }
    let mut plan = Vec::new();
    for name in &args.subjects {
        let subject = subjects::named(name)?;
        if args.ops > Some(subject.max_ops()) {
            let most = subject.max_ops();
            output::warn(format_args!("the protocol of {name} limits --ops to {most}"));
        }
        for (index, &criterion) in args.criteria.iter().enumerate() {
            let settings = args.settings(&subject, criterion);
            // Refuse bad settings for any subject before spending time on the first.
            subject.pose(settings, |_| Ok(()))?;
            if !args.criteria[..index].contains(&criterion) {
                plan.push((subject.clone(), settings));
            }
        }
    }
    if let Some(folder) = &args.save {
        findings::prepare_folder(folder)?;
    }
    if args.compose {
        return compose::run(args, &plan);
    }
    print::results(args, plan.iter().map(|(subject, settings)| explore(args, subject, *settings)))
}

impl Args {
    fn budget(&self) -> Budget {
        Budget { time: self.time, memory: self.memory, ..BUDGET }
    }

    fn settings(&self, subject: &Subject, criterion: Criterion) -> Settings {
        let Bound { threads, ops } = subject.default_bound(criterion);
        let ops = self.ops.unwrap_or(ops).min(subject.max_ops());
        let bound = Bound { threads: self.threads.unwrap_or(threads), ops };
        let Self { model, preemptions, .. } = *self;
        Settings { bound, model, criterion, preemptions, ..Settings::DEFAULT }
    }
}

fn explore(args: &Args, subject: &Subject, settings: Settings) -> Result<Finished> {
    let bar = output::progress(args.time.as_millis() as u64).with_prefix(subject.name.clone());
    let start = Instant::now();
    let progress = |states| {
        let now = start.elapsed().as_millis() as u64;
        if now >= bar.position() + 100 {
            bar.set_message(format!("{} states", grouped(states)));
            bar.set_position(now);
        }
    };
    let report =
        subject.explore(settings, &args.budget().start(), args.suggest_fences, &progress)?;
    let elapsed = start.elapsed();
    let mut saved = None;
    if let (Some(folder), Some(text)) = (&args.save, report.saved_counterexample()) {
        let path =
            folder.join(format!("{}.{}.counterexample.jsonl", subject.name, settings.criterion));
        saved = Some(std::fs::write(&path, text).map(|()| path.display().to_string()).map_err(
            |error| {
                Error::new(format_args!("cannot save the counterexample: {error}"))
                    .in_file(path.display())
            },
        ));
    }
    Ok(Finished { subject: subject.name.to_string(), report, elapsed, saved })
}

fn replay(args: &Args, path: &Path) -> Result<Finished> {
    let saved = Saved::read(input::open(path)?)?;
    let start = Instant::now();
    let budget = args.budget().start();
    let subject = subjects::named(&saved.subject)?;
    let report = subject.pose(saved.settings, |problem| problem.replay(&saved, &budget))?;
    Ok(Finished { subject: saved.subject, report, elapsed: start.elapsed(), saved: None })
}
