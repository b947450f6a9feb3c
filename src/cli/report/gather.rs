//! Reads the inputs and adds them up. One run can leave three files: its JSON, its recording and its
//! witness. They are matched by content, so that it counts once.

use std::path::Path;

use indexmap::IndexMap;
use indexmap::map::Entry;
use xxhash_rust::xxh3::xxh3_128;

use super::judged::{self, Judged};
use super::printed::{self, Printed, PrintedRun};
use super::soaks;
use super::walk::{File, Inputs};
use crate::base::{Result, Ticks, parallel};
use crate::check::history::Condition;
use crate::cli::output;
use crate::model::history::History;
use crate::output::page::{Counts, Evidence, Finding, Place, Results, Sources, Verdict};

/// What a run's JSON and its recording agree on, and two runs do not. For a text history, its text.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct RunKey(pub u128);

impl RunKey {
    pub fn of_run(place: &Place, seed: u64, skew: Ticks, operations: u64) -> Self {
        Self(xxh3_128(format!("{:?}", (place, seed, skew, operations)).as_bytes()))
    }
}

/// One subject's run, or one history.
pub(super) struct Run {
    pub key: RunKey,
    pub place: Place,
    pub counts: Counts,
    pub staleness: Vec<(u64, u64)>,
    pub findings: Vec<Finding>,
    pub skew: Ticks,
    pub source: String,
}

impl Run {
    /// Takes in another account of the same run. The graver verdict stands.
    fn absorb(&mut self, other: Self) {
        let counts = &mut self.counts;
        if other.counts.verdict > counts.verdict {
            (counts.verdict, counts.reason) = (other.counts.verdict, other.counts.reason);
            let is_blind = counts.verdict == Verdict::Inconclusive;
            counts.blind_seconds = if is_blind { counts.seconds } else { 0.0 };
        }
        counts.violations = counts.violations.max(other.counts.violations);
        for finding in other.findings {
            if self.findings.iter().all(|known| known.claim != finding.claim) {
                self.findings.push(Finding { place: self.place.clone(), ..finding });
            }
        }
    }

    fn add_to(mut self, results: &mut Results) {
        if self.counts.verdict == Verdict::Violation {
            self.findings.retain(|finding| finding.is_violation);
            if self.findings.is_empty() {
                self.findings.push(bare_violation(&self.place, &self.counts, &self.source));
            }
        }
        results.count(&self.place, &self.counts);
        results.add_staleness(&self.place.subject, &self.staleness);
        results.findings.extend(self.findings);
    }
}

/// A violation of which only a command's word is left.
pub(super) fn bare_violation(place: &Place, counts: &Counts, source: &str) -> Finding {
    let reason = counts.reason.iter().map(|reason| format!("{}.", reason.trim_end_matches('.')));
    Finding {
        place: place.clone(),
        is_violation: true,
        claim: "failed".to_owned(),
        source: source.to_owned(),
        evidence: reason.map(Evidence::Sentence).collect(),
    }
}

pub(super) fn gather(inputs: Inputs, conditions: &[Condition]) -> Results {
    let mut results = Results::default();
    results.sources = inputs.sources;
    let (outputs, histories): (Vec<_>, Vec<_>) =
        inputs.files.iter().partition(|file| printed::resembles(file));
    let bar = output::progress(inputs.files.len() as u64).with_prefix("report");

    let mut printed = Printed::beside(soaks::add(&inputs.legs, &mut results));
    for file in outputs {
        let is_new = printed.read(file, &mut results);
        note(&mut results.sources, file, is_new);
        bar.inc(1);
    }
    let mut printed = printed.finish(&mut results);

    let (mut wholes, mut witnesses) = (IndexMap::new(), IndexMap::new());
    // A few files for each core at a time, since a text history is held in memory.
    for files in histories.chunks(4 * parallel::cores()) {
        let judged = parallel::map(files, |&file| (file, judged::judge(file, conditions)));
        for (file, judged) in judged {
            let is_new = judged.map(|judged| {
                let kept = if judged.excerpt.is_some() { &mut witnesses } else { &mut wholes };
                let Entry::Vacant(entry) = kept.entry(judged.run.key) else { return false };
                entry.insert((file, judged));
                true
            });
            note(&mut results.sources, file, is_new);
            bar.inc(1);
        }
    }

    for (file, Judged { run: witness, excerpt, .. }) in witnesses.into_values() {
        let from_whole = excerpt.and_then(|excerpt| whole_of(file, &excerpt, &mut wholes));
        match from_whole.or_else(|| printed_run_of(file, &witness, &mut printed)) {
            Some(run) => run.absorb(witness),
            None => witness.add_to(&mut results),
        }
    }
    for PrintedRun { mut run, .. } in printed {
        if let Some((_, recorded)) = wholes.swap_remove(&run.key) {
            run.absorb(recorded.run);
        }
        run.add_to(&mut results);
    }
    wholes.into_values().for_each(|(_, judged)| judged.run.add_to(&mut results));
    results
}

fn note(sources: &mut Sources, file: &File, is_new: Result<bool>) {
    match is_new {
        Ok(true) => sources.read.push(file.name()),
        Ok(false) => sources.repeats.push(file.name()),
        Err(error) => sources.unreadable.push(error.in_file(file.name())),
    }
}

/// The recording or history that a witness was cut from. A name is not enough: a later run
/// overwrites the recording, and leaves the witness.
fn whole_of<'a>(
    witness: &File,
    excerpt: &History,
    wholes: &'a mut IndexMap<RunKey, (&File, Judged)>,
) -> Option<&'a mut Run> {
    let mut candidates =
        Vec::from_iter(wholes.values_mut().filter(|it| it.1.run.skew == excerpt.skew));
    let (stem, _) = judged::witness_name(witness)?;
    let distance = |path: &Path| {
        (path.file_stem().is_none_or(|it| it != stem), path.parent() != witness.path.parent())
    };
    candidates.sort_by_key(|(file, _)| distance(&file.path));
    let found =
        candidates.into_iter().find(|(file, _)| judged::is_cut_from(excerpt, file) == Ok(true));
    found.map(|(_, judged)| &mut judged.run)
}

/// The run that says that it saved a witness, for when its recording has been deleted.
fn printed_run_of<'a>(
    file: &File,
    witness: &Run,
    printed: &'a mut [PrintedRun],
) -> Option<&'a mut Run> {
    let is_named = |saved: &String| Path::new(saved).file_name() == file.path.file_name();
    let candidates = printed
        .iter_mut()
        .filter(|PrintedRun { run, saved }| run.skew == witness.skew && saved.iter().any(is_named));
    let nearest =
        candidates.min_by_key(|it| Path::new(&it.run.source).parent() != file.path.parent());
    nearest.map(|printed| &mut printed.run)
}
