//! What `tsotrace run` prints.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{Args, Finished};
use crate::base::text::{grouped, wrapped};
use crate::base::{CpuId, Result, Ticks, Verdict};
use crate::check::history::Condition;
use crate::check::history::Witness;
use crate::cli::findings::replays::{self, ReplayJson};
use crate::cli::findings::{self, StalenessJson};
use crate::cli::junit::Case;
use crate::cli::output;
use crate::hardware::host::{Host, Topology, cpu_list};
use crate::jobs::judge::{Rig, Standing, TrialReport};

/// Prints what is due as soon as a subject has finished, and sums it up.
pub(super) fn one(args: &Args, finished: &Finished, seed: u64) -> Result<Case> {
    let (Finished { subject, report, witnesses, .. }, json) = (finished, Json::new(finished, seed));
    if args.json {
        output::print_json(&json)?;
    }
    let evidence = || findings::violations(subject, &report.tally, witnesses).join("\n\n");
    Ok(Case {
        name: subject.clone(),
        status: report.outcome().into(),
        time: report.elapsed,
        message: json.reason.unwrap_or_default(),
        detail: if args.junit.is_wanted() {
            format!("seed {seed}\n\n{}", evidence())
        } else {
            String::new()
        },
    })
}

/// Prints what is due at the end.
pub(super) fn all(args: &Args, all: &[Finished], rig: &Rig, seed: u64) -> Result<()> {
    let inconclusive =
        all.iter().filter(|finished| finished.report.outcome() == Verdict::Inconclusive);
    let mut reasons: Vec<_> =
        inconclusive.filter_map(|finished| finished.report.reason()).collect();
    reasons.dedup();
    reasons.iter().for_each(|reason| output::warn(format_args!("inconclusive: {reason}")));
    if args.json || all.is_empty() {
        return Ok(());
    }
    output::print(text(all, rig, seed, &args.conditions.chosen()))
}

fn text(all: &[Finished], rig: &Rig, seed: u64, conditions: &[Condition]) -> String {
    let mut sections = vec![heading(all, rig, seed), table(all, conditions)];
    for Finished { subject, report, witnesses, .. } in all {
        sections.extend(report.ending.failure.as_ref().map(|failure| {
            wrapped(&crate::base::text::printable(&format!("{} failed: {failure}.", subject)), "")
        }));
        sections.extend(findings::violations(subject, &report.tally, witnesses));
    }
    // One example is enough, and a violation has the reader's attention already.
    if all.iter().all(|finished| finished.report.outcome() != Verdict::Violation) {
        let example = all.iter().find_map(|Finished { subject, report, .. }| {
            let anomaly = findings::anomaly(subject, &report.tally)?;
            Some([Some(anomaly), findings::staleness(subject, &report.tally)])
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
    let processor = &Host::this().processor;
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
    let any_traced = all.iter().any(|finished| finished.report.tally.replays.is_some());
    headings.extend(any_traced.then_some([">accesses", "replay"]).into_iter().flatten());
    let rows = all.iter().map(|Finished { subject, report, .. }| {
        let tally = &report.tally;
        let mut row = vec![subject.clone(), report.outcome().to_string()];
        row.extend(
            tally
                .standings
                .iter()
                .take(each_condition.len())
                .map(|s| verdict(report, s).answer().to_owned()),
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
    spec: &'a str,
    seed: u64,
    host: &'static Host,
    cpus: &'a [CpuId],
    skew: Ticks,
    staleness: Option<StalenessJson>,
    replay: Option<ReplayJson>,
    saved: &'a [String],
}

impl<'a> Json<'a> {
    fn new(Finished { subject, spec, report, witnesses, saved }: &'a Finished, seed: u64) -> Self {
        let tally = &report.tally;
        Self {
            subject,
            verdict: report.outcome().to_string(),
            operations: tally.operations,
            rounds: tally.rounds,
            anomalies: tally.anomalies,
            violations: violations(report),
            seconds: output::seconds(report.elapsed),
            verdicts: tally
                .standings
                .iter()
                .map(|s| (s.condition.name(), verdict(report, s).answer().to_owned()))
                .collect(),
            reason: report
                .reason()
                .or_else(|| replays::reason(tally))
                .or_else(|| witnesses.first().map(Witness::explanation)),
            spec,
            seed,
            host: Host::this(),
            cpus: &report.cpus,
            skew: report.skew,
            staleness: StalenessJson::new(&tally.staleness),
            replay: ReplayJson::new(tally),
            saved,
        }
    }
}
