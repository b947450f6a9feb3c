//! Runs a leg: wave after wave, saving as it goes.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::leg::unix_time;
use super::merge::with_paths;
use super::schedule::{SHORTEST_STRETCH, Wave};
use super::stretch::{Evidence, Stretch};
use super::wave::{self, Entry};
use super::{
    Counts, Fleet, Folder, Lapse, Leg, Micros, Place, Schedule, Settings, Violation, Workload,
};
use crate::base::Result;
use crate::hardware::host::{Host, TickRate};

/// The counts are saved this often, or less often if they are so many that saving them would
/// write more than about 100 kB a second.
const SAVE_EVERY: Duration = Duration::from_secs(2);
const SAVE_EVERY_PER_CELL: Duration = Duration::from_millis(2);

/// A broken memory can end a litmus test in any number of states. Those past this many share a
/// signature, which bounds the disk that recordings take.
pub(super) const MOST_SIGNATURES: usize = 64;
const FURTHER_SIGNATURES: &str = "further kinds of violation";

/// Even an idle host takes a few milliseconds from a stretch now and then.
const WORTH_TELLING: Micros = Micros(500_000);

/// What is worth telling while a soak runs.
#[derive(Debug)]
pub(crate) enum News {
    /// One of a new kind. It is on disk by now, with its recording.
    Violation(Violation),
    /// This leg has now lost a noticeable time in this way.
    Lapse(Lapse),
    /// A wave begins. The time is that of all legs, and the counts are this leg's.
    Progress { workload: Workload, elapsed: Duration, counts: Counts },
}

pub(crate) struct Runner<'a> {
    folder: &'a Folder,
    earlier: Vec<Leg>,
    leg: Leg,
    total: Counts,
    /// What has happened in this wave.
    pending: Vec<News>,
}

impl<'a> Runner<'a> {
    /// `earlier` are the folder's legs so far.
    pub fn new(folder: &'a Folder, earlier: Vec<Leg>, settings: Settings) -> Self {
        let number = earlier.last().map_or(1, |last| last.number.saturating_add(1));
        let leg = Leg { number, ..Leg::new(Host::this().clone(), TickRate::of_host(), settings) };
        Self { folder, earlier, leg, total: Counts::default(), pending: Vec::new() }
    }

    fn legs(&self) -> impl Iterator<Item = &Leg> {
        self.earlier.iter().chain([&self.leg])
    }

    /// Over all legs.
    pub fn elapsed(&self) -> Duration {
        self.legs().map(|leg| Duration::from(leg.elapsed)).sum()
    }

    pub fn remaining(&self) -> Duration {
        Duration::from(self.leg.settings.time).saturating_sub(self.elapsed())
    }

    /// Everything found so far, saved or not.
    pub fn results(&self) -> Fleet {
        let legs = self.legs().filter(|leg| leg.waves > 0 || self.earlier.is_empty());
        Fleet::of(legs.map(|leg| with_paths(leg.clone(), self.folder.path())).collect())
    }

    /// Runs until time is up, `stop` is set, or the folder cannot be written.
    pub fn run(
        &mut self,
        schedule: &Schedule,
        stop: &AtomicBool,
        tell: &mut dyn FnMut(News),
    ) -> Result<()> {
        if self.remaining().is_zero() {
            return Ok(());
        }
        // From here on the folder opens, and a disk that cannot be written is known early.
        self.folder.save(&self.leg)?;
        self.folder.reserve();
        let start = Instant::now();
        let mut saved = start;
        while !stop.load(Ordering::Relaxed) && !self.remaining().is_zero() {
            let number = self.legs().fold(0, |sum: u64, leg| sum.wrapping_add(leg.waves));
            let Some(wave) = schedule.wave(number) else { break };
            let (workload, counts) = (wave.job.workload(), self.total.clone());
            tell(News::Progress { workload, elapsed: self.elapsed(), counts });
            let time = schedule.stretch.min(self.remaining()).max(SHORTEST_STRETCH);
            let outcome = self.run_wave(&wave, time);
            (self.leg.waves, self.leg.elapsed) = (self.leg.waves + 1, start.elapsed().into());

            let found = self.pending.iter().any(|news| matches!(news, News::Violation(_)));
            let interval =
                SAVE_EVERY.max(SAVE_EVERY_PER_CELL * self.leg.findings.cells.len() as u32);
            if found || outcome.is_err() || saved.elapsed() >= interval {
                outcome.and(self.folder.save(&self.leg))?;
                saved = Instant::now();
            }
            self.pending.drain(..).for_each(&mut *tell);
        }
        self.folder.save(&self.leg)
    }

    /// Enters every stretch that it can before it returns the first error.
    fn run_wave(&mut self, wave: &Wave<'_>, time: Duration) -> Result<()> {
        let (job, seed, trust_clock) = (wave.job, wave.seed, self.leg.settings.trust_clock);
        let scratch: Vec<_> = (0..wave.places.len())
            .map(|lane| self.folder.scratch(&format!("{lane}.tsot")))
            .collect();
        let stretches: Vec<_> = std::iter::zip(wave.places, &scratch)
            .map(|(place, scratch)| Stretch { job, place, seed, time, trust_clock, scratch })
            .collect();
        let mut outcome = Ok(());
        for (entry, place) in wave::run(&stretches).into_iter().zip(wave.places) {
            let entered = entry.and_then(|entry| self.enter(&job.workload(), place, seed, entry));
            outcome = outcome.and(entered);
        }
        outcome
    }

    pub(super) fn enter(
        &mut self,
        workload: &Workload,
        place: &Place,
        seed: u64,
        Entry { counts, lapse, evidence }: Entry,
    ) -> Result<()> {
        let findings = &mut self.leg.findings;
        findings.add_counts(workload.clone(), place.clone(), &counts);
        self.total += &counts;
        if let Some(lapse) = lapse {
            let known = findings.lapses.iter().find(|known| known.is_like(&lapse));
            let before = known.map_or(0, |known| known.time.0);
            if (before..before + lapse.time.0).contains(&WORTH_TELLING.0) {
                self.pending.push(News::Lapse(lapse.clone()));
            }
            findings.add_lapse(lapse);
        }
        let Some(evidence) = evidence else { return Ok(()) };
        let mut outcome = Ok(());
        for (signature, explanation) in &evidence.faults {
            let violation = Violation {
                workload: workload.clone(),
                signature: signature.clone(),
                count: 1,
                place: place.clone(),
                seed,
                found_at: unix_time(),
                explanation: explanation.clone(),
                recording: None,
            };
            outcome = outcome.and(self.keep(violation, &evidence));
        }
        outcome
    }

    /// Counts a violation, and saves its recording if it is the first of its kind on this host. If
    /// that fails, it still counts.
    fn keep(&mut self, mut violation: Violation, evidence: &Evidence) -> Result<()> {
        let here = self.legs().filter(|leg| leg.host == self.leg.host);
        let known: Vec<_> = here
            .flat_map(|leg| &leg.findings.violations)
            .filter(|known| known.workload == violation.workload)
            .filter(|known| known.recording.iter().any(|name| self.folder.has_recording(name)))
            .collect();
        let signatures: BTreeSet<_> = known.iter().map(|known| &known.signature).collect();
        if signatures.len() >= MOST_SIGNATURES && !signatures.contains(&violation.signature) {
            violation.signature = FURTHER_SIGNATURES.to_owned();
        }
        if let Some(&first) = known.iter().find(|known| known.is_like(&violation)) {
            let again = Violation { count: 1, ..first.clone() };
            self.leg.findings.add_violation(again);
            return Ok(());
        }
        let name = recording_name(&self.leg.host, &violation, evidence.extension);
        let outcome = self.folder.save_recording(&name, &evidence.recording);
        violation.recording = Some(name.into());
        self.pending.push(News::Violation(violation.clone()));
        self.leg.findings.add_violation(violation);
        outcome
    }
}

/// The same for the same kind of violation, so that a file which a dying soak left unnamed is
/// written over.
fn recording_name(host: &Host, violation: &Violation, extension: &str) -> String {
    let Violation { workload, signature, .. } = violation;
    let harmless = |c: char| if c.is_ascii_alphanumeric() || c == '+' { c } else { '-' };
    let stem: String = workload.name.chars().map(harmless).take(64).collect();
    let key = format!("{host:?} {workload:?} {signature}");
    format!("{stem}-{:012x}.{extension}", xxhash_rust::xxh3::xxh3_64(key.as_bytes()) >> 16)
}
