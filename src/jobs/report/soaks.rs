//! Soaks, from their folders or their JSON.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::walk::InputFile;
use super::{PlacedFinding, Results};
use crate::base::parallel;
use crate::base::text::counted;
use crate::jobs::check::Questions;
use crate::jobs::findings::{Claim, Evidence, Finding};
use crate::jobs::soak::{Fleet, Launch, SoakRecord, ViolationRecord, WorkloadKind, lost_time};

/// Reads the files of launches. One that is damaged must not cost the report all the others.
pub(super) fn read(files: &[PathBuf], results: &mut Results) -> Vec<SoakRecord> {
    let sources = &mut results.sources;
    let launches = files.iter().filter_map(|file| {
        let launch = Launch::open(file).map_err(|error| sources.unreadable.push(error)).ok()?;
        sources.read.push(file.display().to_string());
        Some(launch)
    });
    let Fleet { records, gaps } = Fleet::of(launches.collect());
    sources.gaps.extend(gaps);
    records
}

/// The operations that soaks' folders hold, by the names of the host and the workload.
#[derive(Default)]
pub(super) struct Stored(HashMap<[String; 2], u64>);

impl Stored {
    pub fn of(records: &[SoakRecord]) -> Self {
        let mut stored = Self::default();
        for SoakRecord { host, workload, counts, .. } in records {
            let sum = stored.0.entry([host.name.clone(), workload.clone()]).or_default();
            *sum = sum.saturating_add(counts.operations);
        }
        stored
    }

    /// Whether a line of JSON only sums up what the folders hold.
    pub fn covers(&self, line: &Value) -> bool {
        let key = [&line["host"]["name"], &line["workload"]];
        let counted = self.0.get(&key.map(|it| it.as_str().unwrap_or_default().to_owned()));
        counted.is_some_and(|&counted| Some(counted) >= line["operations"].as_u64())
    }
}

/// `json` names the file that the records were printed to. It is `None` if they come from folders,
/// and only then are the recordings that they name opened.
pub(super) fn add(records: &[SoakRecord], json: Option<&str>, results: &mut Results) {
    results.lapses.extend(lost_time(records));
    for record @ SoakRecord { host, counts, verdict, reason, .. } in records {
        let topic = record.place(&[]).topic;
        results.add_counts(Some(host), &topic, &counts.summed(Some(*verdict), reason.clone()));
        results.add_staleness(&topic, &record.staleness);
        for set in &record.placements {
            results.add_distance(host, &set.cpus, set.class.to_string());
            results.add_placement(set.class.to_string(), &set.counts.summed(set.verdict(), None));
            if set.verdict().is_some() {
                results.add_verdict(Some(host), &topic, &set.cpus, set.verdict());
            }
        }
    }
    let findings = parallel::map(records, |record| {
        Vec::from_iter(record.distinct_violations.iter().map(|it| finding(record, it, json)))
    });
    results.findings.extend(findings.into_iter().flatten());
}

/// A timeline from the recording, or else the words that the soak kept.
fn finding(record: &SoakRecord, violation: &ViolationRecord, json: Option<&str>) -> PlacedFinding {
    let ViolationRecord { signature, count, cpus, seed, explanation, recording } = violation;
    let redraw =
        |path: &String| InputFile::from(Path::new(path)).recheck(&Questions::DEFAULT).ok()?;
    let can_redraw = json.is_none() && record.kind == WorkloadKind::Subject;
    let redrawn = recording.as_ref().filter(|_| can_redraw).and_then(redraw);
    let redrawn = redrawn.into_iter().flat_map(|it| it.summaries).flat_map(|it| it.findings);
    let mut evidence =
        Vec::from_iter(redrawn.filter(|it| it.is_violation()).flat_map(|it| it.evidence));
    if evidence.is_empty() && !explanation.is_empty() {
        evidence.push(Evidence::Listing { title: "As the soak saw it", text: explanation.clone() });
    }
    let often = counted(*count, "time");
    evidence.push(Evidence::Sentence(format!("Seen {often}; here with seed {seed}.")));
    PlacedFinding {
        finding: Finding { claim: Claim::Failed(signature.clone()), evidence },
        place: record.place(cpus),
        source: json.or(recording.as_deref()).unwrap_or("a soak, without its recording").to_owned(),
    }
}
