//! What every kind of result has in common.
//!
//! A job returns a record: a struct whose serialised form is the command's line of `--json`. To add
//! a kind, implement [`Record`] for it and add it to [`KINDS`]. The exit status, JUnit and `report`
//! all work from its [`Summary`], so they cannot disagree.

use std::fmt::Debug;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_128;

use super::check::{HistoryRecord, TraceRecord};
use super::doctor::DoctorRecord;
use super::explore::ExploreRecord;
use super::findings::Finding;
use super::hunt::HuntRecord;
use super::litmus::record::{FinalState, LitmusRecord};
use super::run::RunRecord;
use super::soak::SoakRecord;
use crate::base::{CpuId, Error, Result, Ticks, Verdict, bail, interrupt};
use crate::hardware::host::Host;

/// A line is of the first kind whose keys it has.
const KINDS: &[RecordKind] = &[
    RecordKind::of::<RunRecord>(),
    RecordKind::of::<TraceRecord>(),
    RecordKind::of::<HistoryRecord>(),
    RecordKind::of::<ExploreRecord>(),
    RecordKind::of::<LitmusRecord>(),
    RecordKind::of::<DoctorRecord>(),
    RecordKind::of::<HuntRecord>(),
    RecordKind::of::<InterruptedRecord>(),
    RecordKind::of::<SoakRecord>(),
];

/// One line of a command's `--json`. A new field needs `#[serde(default)]` or an `Option`, so that
/// the output of earlier releases still opens.
pub(crate) trait Record: Serialize + DeserializeOwned {
    const COMMAND: &str;
    /// Keys that every line of this kind has, and by which it is recognised.
    const KEYS: &[&str];

    /// One for each thing that the record has a verdict on.
    fn summaries(&self) -> Vec<Summary>;

    /// `None` if nothing was put to the test.
    fn verdict(&self) -> Option<Verdict> {
        self.summaries().iter().filter_map(|summary| summary.counts.verdict).max()
    }
}

/// How to read one kind of record back.
pub(crate) struct RecordKind {
    command: &'static str,
    keys: &'static [&'static str],
    summarise: fn(&Value) -> serde_json::Result<Vec<Summary>>,
}

impl RecordKind {
    const fn of<R: Record>() -> Self {
        let summarise = |line: &Value| Ok(R::deserialize(line)?.summaries());
        Self { command: R::COMMAND, keys: R::KEYS, summarise }
    }

    pub fn with_keys(has: &dyn Fn(&str) -> bool) -> Option<&'static Self> {
        KINDS.iter().find(|kind| kind.keys.iter().all(|key| has(key)))
    }

    /// Refuses figures that contradict each other.
    pub fn read(&self, line: &Value) -> Result<Vec<Summary>> {
        let summaries = (self.summarise)(line).map_err(|error| {
            Error::new(format_args!("in this output of `{}`: {error}", self.command))
        })?;
        for Summary { counts, .. } in &summaries {
            if !(0.0..1e12).contains(&counts.seconds) {
                bail!("`seconds` must be from 0 to 1e12");
            }
            if counts.violations > 0 && counts.verdict != Some(Verdict::Violation) {
                bail!("the verdict is not `violation`, although violations are counted");
            }
        }
        Ok(summaries)
    }
}

/// Stands for a file that `check` or `litmus` had not finished, or not begun, at Ctrl-C.
#[derive(Serialize, Deserialize)]
pub(crate) struct InterruptedRecord {
    pub file: String,
    verdict: Verdict,
    reason: String,
}

impl InterruptedRecord {
    pub fn new(file: String) -> Self {
        Self { file, verdict: Verdict::Inconclusive, reason: interrupt::REASON.to_owned() }
    }
}

impl Record for InterruptedRecord {
    const COMMAND: &str = "check";
    const KEYS: &[&str] = &["file", "verdict", "reason"];

    fn summaries(&self) -> Vec<Summary> {
        let counts = Counts::new(Some(Verdict::Inconclusive), Some(self.reason.clone()), 0.0);
        vec![Summary { place: Place::new("file", &self.file), counts, ..Summary::default() }]
    }
}

/// A result, in the terms that all kinds share.
#[derive(Clone, Debug, Default)]
pub(crate) struct Summary {
    pub place: Place,
    pub counts: Counts,
    pub findings: Vec<Finding>,
    /// Pairs of a power-of-two bucket's highest value, in ticks, and its count of stores.
    pub staleness: Vec<(u64, u64)>,
    /// A litmus test's condition, and its final states.
    pub final_states: Option<(String, Vec<FinalState>)>,
    /// What all accounts of one result share, such as a run's line and its recording.
    pub identity: Option<Identity>,
    /// It comes from checking a file, so it may be a second account of another result.
    pub is_recheck: bool,
    pub skew: Ticks,
    /// The files that were written for it.
    pub saved: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Identity(u128);

impl Identity {
    pub fn of(facts: &dyn Debug) -> Self {
        Self(xxh3_128(format!("{facts:?}").as_bytes()))
    }
}

/// What ran, and where.
#[derive(Clone, Debug, Default)]
pub(crate) struct Place {
    pub topic: Topic,
    /// `None` if no hardware was involved, or the record does not say.
    pub host: Option<Host>,
    pub cpus: Vec<CpuId>,
}

/// What a verdict is about: a subject, a litmus test, a file.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Topic {
    /// Shown beside the name, as `litmus`. Empty for a subject that ran on hardware.
    pub label: &'static str,
    pub name: String,
}

impl Place {
    /// On no host.
    pub fn new(label: &'static str, name: impl Into<String>) -> Self {
        Self { topic: Topic { label, name: name.into() }, ..Self::default() }
    }

    pub fn on(self, host: Option<&Host>, cpus: &[CpuId]) -> Self {
        Self { host: host.cloned(), cpus: cpus.to_vec(), ..self }
    }
}

/// Figures that add up. A litmus test's iteration is one operation and one round.
#[derive(Clone, Debug, Default)]
pub(crate) struct Counts {
    /// `None` if nothing was put to the test, as when a litmus test ran on the model alone.
    pub verdict: Option<Verdict>,
    /// Why the verdict is not ok.
    pub reason: Option<String>,
    pub operations: u64,
    pub rounds: u64,
    pub anomalies: u64,
    pub violations: u64,
    /// Zero if unknown: a recording does not keep its run's length.
    pub seconds: f64,
    /// The part of `seconds` that is no evidence, since nothing could have failed in it.
    pub blind_seconds: f64,
}

impl Counts {
    /// A verdict that took `seconds` to reach. A violation counts as one.
    pub fn new(verdict: Option<Verdict>, reason: Option<String>, seconds: f64) -> Self {
        let violations = u64::from(verdict == Some(Verdict::Violation));
        let blind_seconds = if verdict == Some(Verdict::Inconclusive) { seconds } else { 0.0 };
        Self { verdict, reason, violations, seconds, blind_seconds, ..Self::default() }
    }

    pub fn add(&mut self, other: &Self) {
        if other.verdict > self.verdict || other.verdict == self.verdict && self.reason.is_none() {
            (self.verdict, self.reason) = (other.verdict, other.reason.clone());
        }
        self.operations = self.operations.saturating_add(other.operations);
        self.rounds = self.rounds.saturating_add(other.rounds);
        self.anomalies = self.anomalies.saturating_add(other.anomalies);
        self.violations = self.violations.saturating_add(other.violations);
        self.seconds += other.seconds;
        self.blind_seconds += other.blind_seconds;
    }

    pub fn sum<'a>(all: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut sum = Self::default();
        all.into_iter().for_each(|counts| sum.add(counts));
        sum
    }

    /// The share of the rounds that only a store buffer explains.
    pub fn anomaly_rate(&self) -> f64 {
        self.anomalies as f64 / self.rounds.max(1) as f64
    }
}

/// A time as records give it: in seconds, to the millisecond.
pub(crate) fn seconds(time: Duration) -> f64 {
    time.as_millis() as f64 / 1000.0
}
