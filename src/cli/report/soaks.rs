//! Soaks, from their legs' files.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::judged;
use crate::base::text::grouped;
use crate::base::{self, parallel};
use crate::check::history::Condition;
use crate::jobs::soak::{self, Fleet, Machine, Violation, Workload};
use crate::output::page::{Counts, Evidence, Finding, Kind, Place, Results, Subject, Verdict};

const MOST_NAMED_SHARDS: usize = 12;

/// The operations that the soaks have counted, by the names of the host and the workload.
#[derive(Default)]
pub(super) struct Soaked(HashMap<(String, String), u64>);

impl Soaked {
    fn of(fleet: &Fleet) -> Self {
        let mut operations = HashMap::<_, u64>::new();
        for Machine { host, findings, .. } in &fleet.machines {
            for (name, total) in findings.totals_by(|workload, _| &workload.name) {
                let sum = operations.entry((host.name.clone(), name.clone())).or_default();
                *sum = sum.saturating_add(total.operations);
            }
        }
        Self(operations)
    }

    /// Whether a line of `soak --json` sums up what has been read from the soak's folder.
    pub fn covers(&self, line: &Value) -> bool {
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let counted = self.0.get(&(text(&line["host"]["name"]), text(&line["workload"])));
        counted.is_some_and(|&counted| Some(counted) >= line["operations"].as_u64())
    }
}

pub(super) fn add(legs: &[PathBuf], results: &mut Results) -> Soaked {
    let fleet = read(legs, results);
    let mut all = soak::Findings::default();
    for machine in &fleet.machines {
        add_machine(machine, results);
        machine.findings.lapses.iter().for_each(|lapse| all.add_lapse(lapse.clone()));
    }
    let lapses = all.lapses.into_iter();
    results
        .lapses
        .extend(lapses.map(|it| (format!("{}: {}", it.loss, it.cause), it.time.seconds())));

    let findings = parallel::map(&fleet.machines, |machine| {
        Vec::from_iter(machine.findings.violations.iter().map(|it| finding(machine, it)))
    });
    results.findings.extend(findings.into_iter().flatten());

    let missing = fleet.missing_shards().take(MOST_NAMED_SHARDS + 1);
    let mut missing = Vec::from_iter(missing.map(|shard| shard.to_string()));
    if let Some(last) = missing.get_mut(MOST_NAMED_SHARDS) {
        *last = "and more".to_owned();
    }
    if !missing.is_empty() {
        results.sources.gaps.push(format!("these shards are missing: {}", missing.join(", ")));
    }
    Soaked::of(&fleet)
}

/// One damaged leg must not cost the report all the others.
fn read(legs: &[PathBuf], results: &mut Results) -> Fleet {
    let sources = &mut results.sources;
    let mut sound = Vec::from_iter(legs);
    let fleet = Fleet::read(legs).or_else(|_| {
        sound.retain(|leg| Fleet::read(&[leg]).map_err(|it| sources.unreadable.push(it)).is_ok());
        Fleet::read(&sound)
    });
    sources.read.extend(sound.iter().map(|leg| leg.display().to_string()));
    fleet.map_err(|error| sources.unreadable.push(error)).unwrap_or_default()
}

fn add_machine(Machine { host, findings, .. }: &Machine, results: &mut Results) {
    results.add_host(host);
    if findings.cells.is_empty() {
        results.sources.gaps.push(format!("the soak on {} has no results", host.name));
    }
    let longest_lapse = findings.lapses.iter().max_by_key(|lapse| lapse.time);
    for (workload, total) in findings.totals_by(|workload, _| workload) {
        let violation = findings.violations.iter().find(|it| it.workload == *workload);
        let mut counts = counts(&total);
        counts.reason = match counts.verdict {
            Verdict::Violation => violation.map(|violation| violation.signature.clone()),
            Verdict::Inconclusive => longest_lapse.map(|lapse| lapse.cause.clone()),
            Verdict::Ok | Verdict::Untested => None,
        };
        results.add_counts(Some(host), &subject(workload), &counts);
        results.add_staleness(&subject(workload), &Vec::from_iter(total.staleness));
    }
    let places = findings.totals_by(|_, place| place);
    for place in places.keys() {
        results.add_distance(host, &place.cpus, place.class.to_string());
    }
    for (class, total) in findings.totals_by(|_, place| place.class) {
        results.add_placement(class.to_string(), &counts(&total));
    }
    for ((workload, place), cell) in &findings.cells {
        // One blind stretch says nothing about its CPUs, if they had good ones too.
        let verdict = verdict(cell);
        if verdict != Verdict::Inconclusive
            || places[place].outcome() == base::Verdict::Inconclusive
        {
            results.add_verdict(Some(host), &subject(workload), &place.cpus, verdict);
        }
    }
}

fn subject(workload: &Workload) -> Subject {
    let kind = match workload.kind {
        soak::Kind::Subject => Kind::Run,
        soak::Kind::Litmus => Kind::Litmus,
    };
    Subject { kind, name: workload.name.clone() }
}

fn verdict(counts: &soak::Counts) -> Verdict {
    match counts.outcome() {
        base::Verdict::Ok => Verdict::Ok,
        base::Verdict::Inconclusive => Verdict::Inconclusive,
        base::Verdict::Violation => Verdict::Violation,
    }
}

fn counts(counts: &soak::Counts) -> Counts {
    let soak::Counts { operations, rounds, anomalies, violations, blind, void, .. } = *counts;
    Counts {
        verdict: verdict(counts),
        reason: None,
        operations,
        rounds,
        anomalies,
        violations,
        seconds: counts.time().seconds(),
        blind_seconds: blind.seconds() + void.seconds(),
    }
}

/// A timeline from the recording, or else the words that the soak kept.
fn finding(machine: &Machine, violation: &Violation) -> Finding {
    let Violation { workload, signature, count, place, seed, explanation, recording, .. } =
        violation;
    let redraw = |path: &Path| judged::judge(&path.into(), &[Condition::Tso]).ok();
    let redrawn =
        recording.as_deref().filter(|_| workload.kind == soak::Kind::Subject).and_then(redraw);
    let redrawn = redrawn.into_iter().flat_map(|judged| judged.run.findings);
    let mut evidence =
        Vec::from_iter(redrawn.filter(|it| it.is_violation).flat_map(|it| it.evidence));
    if evidence.is_empty() {
        evidence.push(Evidence::Listing { title: "As the soak saw it", text: explanation.clone() });
    }
    let often = if *count == 1 { "once".to_owned() } else { format!("{} times", grouped(*count)) };
    let class = place.class;
    evidence.push(Evidence::Sentence(format!("Seen {often}; here with seed {seed} ({class}).")));
    let (host, cpus) = (Some(machine.host.clone()), place.cpus.clone());
    Finding {
        place: Place { host, subject: subject(workload), cpus },
        is_violation: true,
        claim: format!("failed: {signature}"),
        source: recording
            .as_ref()
            .map_or("a soak, without its recording".to_owned(), |path| path.display().to_string()),
        evidence,
    }
}
