//! Soaks, from their legs' files.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::walk::File;
use super::{PlacedFinding, Results};
use crate::base::text::grouped;
use crate::base::{Verdict, parallel};
use crate::jobs::check::Questions;
use crate::jobs::findings::{Claim, Evidence, Finding};
use crate::jobs::record::{Counts, Place, Topic};
use crate::jobs::soak::{self, Fleet, Machine, Violation, Workload};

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
        counts.reason = match total.outcome() {
            Verdict::Violation => violation.map(|violation| violation.signature.clone()),
            Verdict::Inconclusive => longest_lapse.map(|lapse| lapse.cause.clone()),
            Verdict::Ok => None,
        };
        results.add_counts(Some(host), &topic(workload), &counts);
        results.add_staleness(&topic(workload), &Vec::from_iter(total.staleness));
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
        let verdict = cell.outcome();
        if verdict != Verdict::Inconclusive || places[place].outcome() == Verdict::Inconclusive {
            results.add_verdict(Some(host), &topic(workload), &place.cpus, Some(verdict));
        }
    }
}

fn topic(workload: &Workload) -> Topic {
    let label = if workload.kind == soak::Kind::Litmus { "litmus" } else { "" };
    Topic { label, name: workload.name.clone() }
}

fn counts(counts: &soak::Counts) -> Counts {
    let soak::Counts { operations, rounds, anomalies, violations, blind, void, .. } = *counts;
    Counts {
        verdict: Some(counts.outcome()),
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
fn finding(machine: &Machine, violation: &Violation) -> PlacedFinding {
    let Violation { workload, signature, count, place, seed, explanation, recording, .. } =
        violation;
    let redraw = |path: &Path| File::from(path).recheck(&Questions::DEFAULT).ok()?;
    let redrawn =
        recording.as_deref().filter(|_| workload.kind == soak::Kind::Subject).and_then(redraw);
    let redrawn = redrawn.into_iter().flat_map(|it| it.summaries).flat_map(|it| it.findings);
    let mut evidence =
        Vec::from_iter(redrawn.filter(|it| it.is_violation()).flat_map(|it| it.evidence));
    if evidence.is_empty() {
        evidence.push(Evidence::Listing { title: "As the soak saw it", text: explanation.clone() });
    }
    let often = if *count == 1 { "once".to_owned() } else { format!("{} times", grouped(*count)) };
    let class = place.class;
    evidence.push(Evidence::Sentence(format!("Seen {often}; here with seed {seed} ({class}).")));
    let (host, cpus) = (Some(machine.host.clone()), place.cpus.clone());
    PlacedFinding {
        finding: Finding { claim: Claim::Failed(signature.clone()), evidence },
        place: Place { topic: topic(workload), host, cpus },
        source: recording
            .as_ref()
            .map_or("a soak, without its recording".to_owned(), |path| path.display().to_string()),
    }
}
