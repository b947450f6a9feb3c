//! Runs a leg: wave after wave, saving as it goes.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::leg::unix_time;
use super::merge::with_paths;
use super::schedule::{SHORTEST_STRETCH, Wave};
use super::stretch::{self, Entry, Stretch};
use super::{
    Counts, Fleet, Folder, Lapse, Leg, Micros, Place, Schedule, Settings, Violation, Workload,
};
use crate::base::{Error, Result, interrupt};
use crate::hardware::host::{Host, TickRate};

/// The counts are saved when the leg has grown by a quarter, within these bounds.
const SAVE_SOONEST: Duration = Duration::from_secs(2);
const SAVE_LATEST: Duration = Duration::from_secs(60);

/// A soak goes on through file errors, unless every save fails for this long.
const LONGEST_OUTAGE: Duration = Duration::from_secs(300);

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
    /// A save has failed, and will be tried again after each wave.
    Unsaved(Error),
    /// A wave begins. The time is that of all legs, and the counts are this leg's.
    Progress { workload: Workload, elapsed: Duration, counts: Counts },
}

pub(crate) struct Runner<'a> {
    folder: &'a Folder,
    earlier: Vec<Leg>,
    leg: Leg,
    total: Counts,
    /// Violations of new kinds that are not on disk yet.
    untold: Vec<Violation>,
    /// Their recordings, each with the name of its file.
    unsaved: Vec<(String, Vec<u8>)>,
}

impl<'a> Runner<'a> {
    /// `earlier` are the folder's legs so far.
    pub fn new(folder: &'a Folder, earlier: Vec<Leg>, settings: Settings) -> Self {
        let number = earlier.last().map_or(1, |last| last.number.saturating_add(1));
        let leg = Leg { number, ..Leg::new(Host::this().clone(), TickRate::of_host(), settings) };
        let (untold, unsaved) = Default::default();
        Self { folder, earlier, leg, total: Counts::default(), untold, unsaved }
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

    /// Runs until time is up, Ctrl-C, or the folder has long been impossible to write.
    pub fn run(&mut self, schedule: &Schedule, tell: &mut dyn FnMut(News)) -> Result<()> {
        if self.remaining().is_zero() {
            return Ok(());
        }
        let planned = &mut self.leg.findings.planned;
        planned.extend(schedule.workloads());
        if planned.is_empty() {
            planned.extend(schedule.left_out.iter().cloned());
        }
        // From here on the folder opens, and a disk that cannot be written is known early.
        self.save(tell)?;
        self.folder.reserve();
        let start = Instant::now();
        let (mut saved, mut outage) = (start, None);
        while !interrupt::requested() && !self.remaining().is_zero() {
            let number = self.legs().fold(0, |sum: u64, leg| sum.wrapping_add(leg.waves));
            let Some(wave) = schedule.wave(number) else { break };
            let (workload, counts) = (wave.job.workload(), self.total.clone());
            tell(News::Progress { workload: workload.clone(), elapsed: self.elapsed(), counts });
            let entries = self.run_wave(&wave, schedule.stretch);
            // A wave that was cut short is left for `--resume`, unless something failed in it.
            let is_clean = |it: &Entry| it.counts.violations + it.counts.withdrawn == 0;
            if interrupt::requested() && entries.iter().all(is_clean) {
                break;
            }
            for (entry, place) in entries.into_iter().zip(wave.places) {
                self.enter(&workload, place, wave.seed, entry).map(News::Lapse).map(&mut *tell);
            }
            (self.leg.waves, self.leg.elapsed) = (self.leg.waves + 1, start.elapsed().into());

            let interval = (start.elapsed() / 4).clamp(SAVE_SOONEST, SAVE_LATEST);
            if !self.untold.is_empty() || saved.elapsed() >= interval {
                match (self.save(tell), outage) {
                    (Ok(()), _) => (saved, outage) = (Instant::now(), None),
                    (Err(error), None) => {
                        outage = Some(Instant::now());
                        tell(News::Unsaved(error));
                    }
                    (Err(error), Some(since)) if since.elapsed() > LONGEST_OUTAGE => {
                        return Err(error);
                    }
                    (Err(_), Some(_)) => {}
                }
            }
        }
        self.save(tell)
    }

    /// Writes all that it can before it returns an error.
    pub(super) fn save(&mut self, tell: &mut dyn FnMut(News)) -> Result<()> {
        let mut outcome = Ok(());
        self.unsaved.retain(|(name, bytes)| {
            self.folder.save_recording(name, bytes).map_err(|error| outcome = Err(error)).is_err()
        });
        outcome.and(self.folder.save(&self.leg))?;
        self.untold.drain(..).map(News::Violation).for_each(tell);
        Ok(())
    }

    fn run_wave(&self, wave: &Wave<'_>, longest: Duration) -> Vec<Entry> {
        let (job, seed, trust_clock) = (wave.job, wave.seed, self.leg.settings.trust_clock);
        let time = longest.min(self.remaining()).max(SHORTEST_STRETCH);
        let scratch: Vec<_> = (0..wave.places.len())
            .map(|lane| self.folder.scratch(&format!("{lane}.tsot")))
            .collect();
        let stretches: Vec<_> = std::iter::zip(wave.places, &scratch)
            .map(|(place, scratch)| Stretch { job, place, seed, time, trust_clock, scratch })
            .collect();
        stretch::run_all(&stretches)
    }

    /// Returns the entry's lapse if it has just become worth telling.
    pub(super) fn enter(
        &mut self,
        workload: &Workload,
        place: &Place,
        seed: u64,
        Entry { counts, lapse, faults, recording }: Entry,
    ) -> Option<Lapse> {
        self.leg.findings.add_counts(workload.clone(), place.clone(), &counts);
        self.total += &counts;
        for (signature, explanation) in faults {
            let violation = Violation {
                workload: workload.clone(),
                signature,
                count: 1,
                place: place.clone(),
                seed,
                found_at: unix_time(),
                explanation,
                recording: None,
            };
            self.keep(violation, recording.as_ref());
        }
        let (lapse, findings) = (lapse?, &mut self.leg.findings);
        let known = findings.lapses.iter().find(|known| known.is_like(&lapse));
        let before = known.map_or(0, |known| known.time.0);
        findings.add_lapse(lapse.clone());
        (before..before + lapse.time.0).contains(&WORTH_TELLING.0).then_some(lapse)
    }

    /// Counts a violation, and keeps its recording if this host has none of its kind.
    fn keep(&mut self, mut violation: Violation, recording: Option<&(Vec<u8>, &str)>) {
        let here = self.legs().filter(|leg| leg.host == self.leg.host);
        let known: Vec<_> = here
            .flat_map(|leg| &leg.findings.violations)
            .filter(|known| known.workload == violation.workload)
            .collect();
        let signatures: BTreeSet<_> = known.iter().map(|known| &known.signature).collect();
        if signatures.len() >= MOST_SIGNATURES && !signatures.contains(&violation.signature) {
            violation.signature = FURTHER_SIGNATURES.to_owned();
        }
        let is_kept = |name: &PathBuf| {
            self.folder.has_recording(name)
                || self.unsaved.iter().any(|it| name.as_os_str() == &*it.0)
        };
        let mut alike = known.into_iter().filter(|known| known.is_like(&violation));
        match alike.find(|it| recording.is_none() || it.recording.iter().any(is_kept)) {
            Some(first) => violation = Violation { count: 1, ..first.clone() },
            None => {
                if let Some((bytes, extension)) = recording {
                    let name = recording_name(&self.leg.host, &violation, extension);
                    violation.recording = Some(name.clone().into());
                    self.unsaved.push((name, bytes.clone()));
                }
                self.untold.push(violation.clone());
            }
        }
        self.leg.findings.add_violation(violation);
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
