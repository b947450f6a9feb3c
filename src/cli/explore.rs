//! `tsotrace explore`.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::builder::RangedU64ValueParser;

use super::{Status, options};
use crate::base::text::grouped;
use crate::base::{Budget, Result, Verdict, files, input};
use crate::hardware::harness::Subject;
use crate::hardware::subjects;
use crate::jobs::explore::{self, ExploreRecord};
use crate::jobs::record::Record;
use crate::model::machine::Model;
use crate::output::{terminal, text};
use crate::simulate::explore::subjects::Composition;
use crate::simulate::explore::{BUDGET, Bound, Criterion, Settings};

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
    #[arg(long, default_value = "tso", value_parser = Model::named)]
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
    let rows = subjects::registry().into_iter().filter(|subject| subject.simulated).map(row);
    text::table(&["Subjects for explore only:", ""], rows)
}

pub(super) fn run(args: &Args) -> Result<Status> {
    if let Some(path) = &args.replay {
        let replayed = input::open(path).and_then(|file| explore::replay(file, args.budget()));
        let replayed = replayed.map_err(|error| error.in_file(path.display()));
        return Ok(show(args, &mut [replayed].into_iter())?.0);
    }
    let mut plan = Vec::new();
    for name in &args.subjects {
        let subject = subjects::any_named(name)?;
        if args.ops > Some(subject.max_ops()) {
            let most = subject.max_ops();
            terminal::warn(format_args!("the protocol of {name} limits --ops to {most}"));
        }
        for criterion in options::distinct(&args.criteria) {
            let settings = args.settings(&subject, criterion);
            // Refuse bad settings for any subject before spending time on the first.
            subject.pose(settings, |_| Ok(()))?;
            plan.push((subject.clone(), settings));
        }
    }
    args.save.as_deref().map(|folder| files::make_folder(folder, "--save")).transpose()?;
    if args.compose {
        return compose(args, &plan);
    }
    Ok(show(args, &mut plan.iter().map(|(subject, settings)| search(args, subject, *settings)))?.0)
}

fn compose(args: &Args, plan: &[(Subject, Settings)]) -> Result<Status> {
    let compose = |(subject, settings): &(Subject, _)| Ok((Composition::of(subject)?, *settings));
    let mut status = Status::OK;
    for (Composition { client, locks }, settings) in
        plan.iter().map(compose).collect::<Result<Vec<_>>>()?
    {
        let locks = locks.into_iter().flat_map(|(lock, whole)| [lock, whole]);
        let subjects = [client].into_iter().chain(locks);
        let (found, records) = show(args, &mut subjects.map(|it| search(args, &it, settings)))?;
        if found == Status::OK && !args.json {
            let savings = text::explore::savings(&records[0], records[1..].as_chunks().0);
            terminal::print(format_args!("\n{savings}"))?;
        }
        status.raise(found);
    }
    Ok(status)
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

fn search(args: &Args, subject: &Subject, settings: Settings) -> Result<ExploreRecord> {
    let bar = terminal::progress(args.time.as_millis() as u64).with_prefix(subject.name.clone());
    let start = Instant::now();
    let progress = |states| {
        let now = start.elapsed().as_millis() as u64;
        if now >= bar.position() + 100 {
            bar.set_message(format!("{} states", grouped(states)));
            bar.set_position(now);
        }
    };
    let save = args.save.as_deref();
    explore::search((subject, settings), args.budget(), args.suggest_fences, save, &progress)
}

/// Prints JSON as each record comes, and text once all are in. An error ends the run, but what came
/// before it is still printed.
fn show(
    args: &Args,
    results: &mut dyn Iterator<Item = Result<ExploreRecord>>,
) -> Result<(Status, Vec<ExploreRecord>)> {
    let (mut status, mut records) = (Status::OK, Vec::new());
    for result in results {
        let Ok(record) = result.map_err(|error| status = Status::error(&error)) else { break };
        if let (Verdict::Inconclusive, Some(doubt)) = (record.verdict, &record.reason) {
            terminal::warn(format_args!("{} is inconclusive: {doubt}", record.subject));
        }
        status.raise(record.unsaved.as_ref().map_or(record.verdict().into(), Status::error));
        if args.json {
            terminal::print_json(&record)?;
        }
        records.push(record);
    }
    if !args.json && !records.is_empty() {
        terminal::print(text::explore::all(&records))?;
    }
    Ok((status, records))
}
