//! `tsotrace run`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::findings::replays::{self, ReplayJson};
use super::findings::{self, StalenessJson, WITNESS_BUDGET};
use super::options::{self, Conditions, Placement};
use super::{Status, output};
use crate::check::{Condition, Verdict, Witness};
use crate::error::Result;
use crate::harness::Subject;
use crate::host::{Host, Topology, cpu_list};
use crate::judge::{Outcome, Rig, Standing, Trial, TrialReport};
use crate::report::{self, grouped, wrapped};
use crate::subjects;
use crate::units::{CpuId, Ticks};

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
    /// Also log every load, store and fence, and replay them on the TSO machine
    #[arg(long)]
    accesses: bool,
    /// Write each recording to DIR/SUBJECT.tsot, and any witness beside it
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,
    /// Print one JSON object for each subject
    #[arg(long)]
    json: bool,
}

struct Finished {
    subject: Subject,
    report: TrialReport,
    witnesses: Vec<Witness>,
    /// The files written for it.
    saved: Vec<String>,
}

pub(super) fn run(args: &Args) -> Result<Status> {
    let names = match &args.subjects[..] {
        [] => subjects::DEFAULT.to_vec(),
        names => names.iter().map(String::as_str).collect(),
    };
    let subjects = names.into_iter().map(|name| {
        subjects::named(name).map(|subject| if args.accesses { subject.traced() } else { subject })
    });
    let subjects = subjects.collect::<Result<Vec<_>>>()?;
    let rig = args.placement.rig()?;
    if let Some(folder) = &args.save {
        findings::prepare_folder(folder)?;
    }
    // Below 2^32, so that it is short to type and survives JSON readers that use doubles.
    let seed = args.seed.unwrap_or_else(|| fastrand::u32(..).into());
    let mut all = Vec::new();
    let mut status = Status::Ok;
    for subject in subjects {
        let finished = match run_subject(args, subject, &rig, seed) {
            Ok(finished) => finished,
            // What the earlier subjects found is still worth printing.
            Err(error) => {
                status = output::error(&error);
                break;
            }
        };
        status = status.max(finished.report.outcome().into());
        if args.json {
            output::print_json(&Json::new(&finished, seed))?;
        }
        all.push(finished);
    }
    let inconclusive =
        all.iter().filter(|finished| finished.report.outcome() == Outcome::Inconclusive);
    let mut reasons: Vec<_> =
        inconclusive.filter_map(|finished| finished.report.reason()).collect();
    reasons.dedup();
    reasons.iter().for_each(|reason| output::warn(format_args!("inconclusive: {reason}")));
    if !args.json && !all.is_empty() {
        output::print(text(&all, &rig, seed, &args.conditions.chosen()))?;
    }
    Ok(status)
}

fn run_subject(args: &Args, subject: Subject, rig: &Rig, seed: u64) -> Result<Finished> {
    let path = args.save.as_ref().map(|folder| folder.join(format!("{}.tsot", subject.name)));
    let conditions = &args.conditions.chosen();
    let trial =
        Trial { subject: &subject, rig, conditions, time: args.time, seed, save: path.as_deref() };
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
    Ok(Finished { subject, report, witnesses, saved })
}

fn text(all: &[Finished], rig: &Rig, seed: u64, conditions: &[Condition]) -> String {
    let mut sections = vec![heading(all, rig, seed), table(all, conditions)];
    for Finished { subject, report, witnesses, .. } in all {
        sections.extend(report.ending.failure.as_ref().map(|failure| {
            wrapped(&report::printable(&format!("{} failed: {failure}.", subject.name)), "")
        }));
        sections.extend(findings::violations(&subject.name, &report.tally, witnesses));
    }
    // One example is enough, and a violation has the reader's attention already.
    if all.iter().all(|finished| finished.report.outcome() != Outcome::Violation) {
        let example = all.iter().find_map(|Finished { subject, report, .. }| {
            let anomaly = findings::anomaly(&subject.name, &report.tally)?;
            Some([Some(anomaly), findings::staleness(&subject.name, &report.tally)])
        });
        sections.extend(example.into_iter().flatten().flatten());
    }
    let saved: Vec<_> = all
        .iter()
        .flat_map(|finished| &finished.saved)
        .map(|path| format!("Saved {path}"))
        .collect();
    sections.extend((!saved.is_empty()).then(|| saved.join("\n")));
    sections.join("\n\n")
}

fn heading(all: &[Finished], rig: &Rig, seed: u64) -> String {
    let processor = Host::detect().processor;
    let [first, second, ..] = rig.cpus[..] else {
        return format!("{processor}, CPU {}", cpu_list(&rig.cpus));
    };
    let relation = if rig.cpus.len() == 2 {
        format!(" ({})", Topology::of_host().relation(first, second))
    } else {
        String::new()
    };
    let skew = all.iter().map(|finished| finished.report.skew).max().unwrap_or_default();
    format!("{processor}, CPUs {}{relation}, skew {skew} ticks, seed {seed}", cpu_list(&rig.cpus))
}

fn table(all: &[Finished], conditions: &[Condition]) -> String {
    let each_condition = if conditions.len() > 1 { conditions } else { &[] };
    let mut headings = vec!["subject", "verdict"];
    headings.extend(each_condition.iter().map(|condition| condition.name()));
    headings.extend([">operations", ">rounds", ">anomalies", ">violations", ">seconds"]);
    let any_traced = all.iter().any(|finished| finished.subject.traced);
    headings.extend(any_traced.then_some([">accesses", "replay"]).into_iter().flatten());
    let rows = all.iter().map(|Finished { subject, report, .. }| {
        let tally = &report.tally;
        let mut row = vec![subject.name.to_string(), report.outcome().to_string()];
        row.extend(
            tally
                .standings
                .iter()
                .take(each_condition.len())
                .map(|s| verdict(report, s).to_string()),
        );
        row.extend(
            [tally.operations, tally.rounds, tally.anomalies, violations(report)].map(grouped),
        );
        row.push(format!("{:.2}", report.elapsed.as_secs_f64()));
        row.extend(
            tally.replays.iter().flat_map(|it| [grouped(it.accesses), replays::summary(it)]),
        );
        row.resize(headings.len(), "-".to_owned());
        row
    });
    output::table(&headings, rows)
}

fn verdict(report: &TrialReport, standing: &Standing) -> Verdict {
    report.tally.verdict_on(standing, &report.ending)
}

/// The round in which a subject hung or panicked counts as one.
fn violations(report: &TrialReport) -> u64 {
    report.tally.violations.max(report.ending.failure.is_some().into())
}

#[derive(Serialize)]
struct Json<'a> {
    subject: &'a str,
    verdict: String,
    operations: u64,
    rounds: u64,
    anomalies: u64,
    violations: u64,
    seconds: f64,
    verdicts: BTreeMap<&'static str, String>,
    /// Why the verdict is not `ok`.
    reason: Option<String>,
    spec: &'static str,
    seed: u64,
    cpus: &'a [CpuId],
    skew: Ticks,
    staleness: Option<StalenessJson>,
    replay: Option<ReplayJson>,
    saved: &'a [String],
}

impl<'a> Json<'a> {
    fn new(Finished { subject, report, witnesses, saved }: &'a Finished, seed: u64) -> Self {
        let tally = &report.tally;
        Self {
            subject: &subject.name,
            verdict: report.outcome().to_string(),
            operations: tally.operations,
            rounds: tally.rounds,
            anomalies: tally.anomalies,
            violations: violations(report),
            seconds: output::seconds(report.elapsed),
            verdicts: tally
                .standings
                .iter()
                .map(|s| (s.condition.name(), verdict(report, s).to_string()))
                .collect(),
            reason: report
                .reason()
                .or_else(|| replays::reason(tally))
                .or_else(|| witnesses.first().map(report::explanation)),
            spec: subject.spec.name,
            seed,
            cpus: &report.cpus,
            skew: report.skew,
            staleness: StalenessJson::new(&tally.staleness),
            replay: ReplayJson::new(tally),
            saved,
        }
    }
}
