//! `tsotrace run`.

mod plugin;
mod present;
mod supervisor;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::findings::{self, WITNESS_BUDGET};
use super::junit::{Case, Junit};
use super::options::{self, Conditions, Placement};
use super::{Status, output};
use crate::base::Result;
use crate::base::text::grouped;
use crate::check::history::Witness;
use crate::hardware::harness::Subject;
use crate::hardware::subjects;
use crate::jobs::judge::{Keep, Rig, Trial, TrialReport};

/// Run subjects on pinned cores, record them, and check every round
///
/// A subject stops early once it has violated every condition asked for.
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Subjects from `tsotrace list` [default: seqlock spinlock ticket-lock dcl]
    #[arg(value_name = "SUBJECT")]
    subjects: Vec<String>,
    /// How long to run each subject
    #[arg(long, default_value = "2s", value_parser = options::duration)]
    time: Duration,
    #[command(flatten)]
    placement: Placement,
    #[command(flatten)]
    conditions: Conditions,
    /// Seed for the clients' calls [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Take the subjects from a shared library (see tsotrace.h) [default subjects: all of its]
    #[arg(long, value_name = "LIBRARY", conflicts_with = "accesses")]
    plugin: Option<PathBuf>,
    /// Also log every load, store and fence, and replay them on the TSO machine
    #[arg(long)]
    accesses: bool,
    /// Write each recording to DIR/SUBJECT.tsot, and any witness beside it
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,
    #[command(flatten)]
    junit: Junit,
    /// Print one JSON object for each subject
    #[arg(long)]
    json: bool,
}

impl Args {
    fn recording_of(&self, subject: &str) -> Option<PathBuf> {
        self.save.as_ref().map(|folder| folder.join(format!("{subject}.tsot")))
    }
}

struct Finished {
    subject: String,
    spec: String,
    report: TrialReport,
    witnesses: Vec<Witness>,
    /// The files written for it.
    saved: Vec<String>,
}

pub(super) fn run(args: &Args) -> Result<Status> {
    // Below 2^32, so that it is short to type and survives JSON readers that use doubles.
    let seed = args.seed.unwrap_or_else(|| fastrand::u32(..).into());
    if let Some((library, task)) = args.plugin.as_deref().zip(supervisor::Task::assigned()) {
        return plugin::serve(args, library, task);
    }
    args.junit.prepare()?;
    let cases = match (&args.plugin, &args.subjects[..]) {
        (Some(library), _) => plugin::supervise(args, library, seed)?,
        (None, []) => run_subjects(args, subjects::DEFAULT.map(subjects::named), seed)?,
        (None, names) => run_subjects(args, names.iter().map(|name| subjects::named(name)), seed)?,
    };
    args.junit.write("run", &cases)?;
    Ok(cases.iter().map(|case| case.status).max().unwrap_or(Status::Ok))
}

fn run_subjects(
    args: &Args,
    subjects: impl IntoIterator<Item = Result<Subject>>,
    seed: u64,
) -> Result<Vec<Case>> {
    let subjects = subjects.into_iter().collect::<Result<Vec<_>>>()?;
    let rig = args.placement.rig()?;
    args.save.as_deref().map(findings::prepare_folder).transpose()?;
    let (mut all, mut cases) = (Vec::new(), Vec::new());
    for subject in subjects {
        let subject = if args.accesses { subject.traced() } else { subject };
        match run_subject(args, &subject, &rig, seed) {
            Ok(finished) => {
                cases.push(present::one(args, &finished, seed)?);
                all.push(finished);
            }
            // What the earlier subjects found is still worth printing.
            Err(error) => {
                output::error(&error);
                cases.push(Case::error(&subject.name, &error));
                break;
            }
        }
    }
    present::all(args, &all, &rig, seed)?;
    Ok(cases)
}

fn run_subject(args: &Args, subject: &Subject, rig: &Rig, seed: u64) -> Result<Finished> {
    let path = args.recording_of(&subject.name);
    let save = path.as_deref().map(|path| (path, Keep::Everything));
    let conditions = &args.conditions.chosen();
    let trial = Trial { subject, rig, conditions, time: args.time, seed, save };
    let bar = output::progress(args.time.as_millis() as u64).with_prefix(subject.name.clone());
    let start = Instant::now();
    let report = trial.run(&mut |tally| {
        bar.set_message(format!(
            "{} operations, {} anomalies",
            grouped(tally.operations),
            grouped(tally.anomalies)
        ));
        bar.set_position(start.elapsed().as_millis() as u64);
    })?;
    let witnesses = findings::witnesses(&report.tally, WITNESS_BUDGET);
    let mut saved = Vec::new();
    if let (Some(folder), Some(path), true) = (&args.save, path, report.recorded) {
        saved.push(path.display().to_string());
        for witness in &witnesses {
            saved.push(findings::save_witness(folder, &subject.name, witness)?);
        }
    }
    Ok(Finished {
        subject: subject.name.to_string(),
        spec: subject.spec.name.to_owned(),
        report,
        witnesses,
        saved,
    })
}
