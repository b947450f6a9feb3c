//! `tsotrace check` on a history or a recording.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use super::Args;
use crate::base::text::{counted, grouped, printable};
use crate::base::{Budget, Result, Ticks, Verdict};
use crate::check::history::Witness;
use crate::cli::findings::replays::{self, ReplayJson};
use crate::cli::findings::{self, StalenessJson};
use crate::cli::{Status, output};
use crate::jobs::judge::FileReport;
use crate::model::history::recording::Origin;

pub(super) struct Checked {
    file: String,
    report: FileReport,
    witnesses: Vec<Witness>,
    saved: Vec<String>,
}

impl Checked {
    pub fn new(args: &Args, file: &Path, report: FileReport, budget: Budget) -> Self {
        let mut witnesses = Vec::new();
        if !args.json || args.save.is_some() {
            witnesses = findings::witnesses(&report.tally, budget);
        }
        Self { file: file.display().to_string(), report, witnesses, saved: Vec::new() }
    }

    /// Saves the witnesses under a folder and a stem, and prints the result.
    pub fn show(mut self, args: &Args, save: Option<(&Path, String)>) -> Result<Status> {
        if let Some((folder, stem)) = save {
            for witness in &self.witnesses {
                self.saved.push(findings::save_witness(folder, &stem, witness)?);
            }
        }
        print(args, &self)
    }
}

fn print(args: &Args, checked: &Checked) -> Result<Status> {
    let FileReport { tally, ending, .. } = &checked.report;
    let verdict = tally
        .standings
        .iter()
        .map(|standing| tally.verdict_on(standing, ending))
        .max()
        .unwrap_or(Verdict::Ok);
    if args.json {
        output::print_json(&Json::new(checked))?;
    } else {
        output::print(text(checked, verdict == Verdict::Ok && args.files.len() == 1))?;
    }
    if let Some(reason) = checked.report.reason().filter(|_| checked.report.is_vacuous) {
        output::warn(printable(&format!("{}: {reason}", checked.file)));
    }
    for reason in doubts(&checked.report) {
        output::warn(printable(&format!("{}: {reason}", checked.file)));
    }
    Ok(checked.report.verdict().into())
}

/// Why verdicts are `unknown`, and the way to settle each.
fn doubts(FileReport { tally, ending, .. }: &FileReport) -> Vec<String> {
    let unknown = tally
        .standings
        .iter()
        .filter(|standing| tally.verdict_on(standing, ending) == Verdict::Inconclusive);
    let replay = tally.replays.as_ref().and_then(|replays| replays.shortage);
    let reason = unknown.filter_map(|standing| match (standing.shortage, replay) {
        (Some(shortage), _) => Some(findings::ran_out(standing.condition.name(), shortage)),
        (None, Some(shortage)) => Some(findings::ran_out("replay", shortage)),
        (None, None) => {
            ending.doubt.as_ref().map(|doubt| format!("the run was inconclusive: {doubt}"))
        }
    });
    let mut reasons: Vec<_> = reason.collect();
    reasons.dedup();
    reasons
}

fn text(Checked { file, report, witnesses, saved }: &Checked, show_anomaly: bool) -> String {
    let FileReport { spec, tally, origin, ending, .. } = report;
    let verdicts = tally.standings.iter().map(|standing| {
        format!("{} {}", standing.condition, tally.verdict_on(standing, ending).answer())
    });
    let mut about = format!("{}, {}", spec.name, counted(tally.operations, "operation"));
    if origin.is_some() {
        about +=
            &format!(", {} rounds, {} anomalies", grouped(tally.rounds), grouped(tally.anomalies));
    }
    if let Some(replayed) = &tally.replays {
        about +=
            &format!("; {} accesses, {}", grouped(replayed.accesses), replays::summary(replayed));
    }
    let mut sections =
        vec![format!("{}: {} ({about})", printable(file), verdicts.collect::<Vec<_>>().join(", "))];
    sections.extend(
        ending.failure.as_ref().map(|failure| format!("The run failed: {}.", printable(failure))),
    );
    sections.extend(findings::violations(file, tally, witnesses));
    if show_anomaly {
        sections.extend(findings::anomaly(file, tally));
        sections.extend(origin.as_ref().and_then(|_| findings::staleness(file, tally)));
    }
    sections.extend(saved.iter().map(|path| format!("Saved {}", printable(path))));
    let ending = if sections.len() > 1 && !show_anomaly { "\n" } else { "" };
    sections.join("\n\n") + ending
}

#[derive(Serialize)]
struct Json<'a> {
    file: &'a str,
    verdicts: BTreeMap<&'static str, String>,
    spec: &'static str,
    operations: u64,
    rounds: u64,
    anomalies: u64,
    violations: u64,
    /// Why a verdict is not `ok`. Violations are explained only with `--save`, which takes time.
    reason: Option<String>,
    skew: Ticks,
    staleness: Option<StalenessJson>,
    replay: Option<ReplayJson>,
    origin: Option<&'a Origin>,
    saved: &'a [String],
}

impl<'a> Json<'a> {
    fn new(Checked { file, report, witnesses, saved }: &'a Checked) -> Self {
        let FileReport { spec, skew, tally, origin, ending, .. } = report;
        let explained = witnesses.first().map(Witness::explanation);
        Self {
            file,
            verdicts: tally
                .standings
                .iter()
                .map(|s| (s.condition.name(), tally.verdict_on(s, ending).answer().to_owned()))
                .collect(),
            spec: spec.name,
            operations: tally.operations,
            rounds: tally.rounds,
            anomalies: tally.anomalies,
            violations: tally.violations,
            reason: ending
                .failure
                .clone()
                .or_else(|| replays::reason(tally))
                .or(explained)
                .or_else(|| doubts(report).into_iter().next()),
            skew: *skew,
            staleness: StalenessJson::new(&tally.staleness),
            replay: ReplayJson::new(tally),
            origin: origin.as_ref(),
            saved,
        }
    }
}
