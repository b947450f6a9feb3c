//! Everything that a page shows, whatever kind of file it came from.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;

use super::Timeline;
use crate::base::{self, CpuId, Error};
use crate::hardware::host::Host;
use crate::jobs::bench;
use crate::jobs::bench::cores::CoreLatency;
use crate::jobs::bench::fences::FenceCost;
use crate::jobs::bench::locks::LockCost;

/// In rising rank: of several verdicts, the greatest is the one to show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Verdict {
    /// Nothing was put to the test, as when a litmus test ran on the model alone.
    #[default]
    #[serde(rename = "skipped", alias = "model-only")]
    Untested,
    Ok,
    Inconclusive,
    Violation,
}

impl Verdict {
    /// Also the name of its class in the style sheet.
    pub fn word(self) -> &'static str {
        match self {
            Self::Untested => "untested",
            Self::Ok => "ok",
            Self::Inconclusive => "inconclusive",
            Self::Violation => "violation",
        }
    }

    /// So that no verdict is told by colour alone.
    pub(super) fn mark(self) -> &'static str {
        match self {
            Self::Untested => "–",
            Self::Ok => "✓",
            Self::Inconclusive => "?",
            Self::Violation => "✕",
        }
    }
}

impl From<base::Verdict> for Verdict {
    fn from(verdict: base::Verdict) -> Self {
        match verdict {
            base::Verdict::Ok => Self::Ok,
            base::Verdict::Inconclusive => Self::Inconclusive,
            base::Verdict::Violation => Self::Violation,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Kind {
    Run,
    Litmus,
    History,
    Bench,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Subject {
    pub kind: Kind,
    pub name: String,
}

/// What ran, and where.
#[derive(Clone, Debug)]
pub(crate) struct Place {
    /// `None` for a text history, or a litmus test that did not reach the hardware.
    pub host: Option<Host>,
    pub subject: Subject,
    pub cpus: Vec<CpuId>,
}

/// Figures that add up. A litmus test's iteration is one operation and one round.
#[derive(Clone, Debug, Default)]
pub(crate) struct Counts {
    pub verdict: Verdict,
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

    pub(super) fn sum<'a>(all: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut sum = Self::default();
        all.into_iter().for_each(|counts| sum.add(counts));
        sum
    }

    /// The share of the rounds that only a store buffer explains.
    pub(super) fn anomaly_rate(&self) -> f64 {
        self.anomalies as f64 / self.rounds.max(1) as f64
    }
}

/// A violation or an anomaly, and what there is to show for it.
#[derive(Clone, Debug)]
pub(crate) struct Finding {
    pub place: Place,
    pub is_violation: bool,
    /// What follows the subject's name in the heading, as `violates tso`.
    pub claim: String,
    /// The file that it can be checked from.
    pub source: String,
    pub evidence: Vec<Evidence>,
}

#[derive(Clone, Debug)]
pub(crate) enum Evidence {
    Timeline(Box<Timeline>),
    Sentence(String),
    /// Text laid out for a terminal.
    Listing {
        title: &'static str,
        text: String,
    },
}

/// A litmus test's final states, over all its runs.
#[derive(Clone, Debug, Default)]
pub(crate) struct LitmusTest {
    pub(super) outcomes: BTreeMap<String, LitmusOutcome>,
}

impl LitmusTest {
    pub fn add(&mut self, state: String, outcome: LitmusOutcome) {
        let known = self.outcomes.entry(state).or_insert(LitmusOutcome { count: None, ..outcome });
        known.count = known.count.into_iter().chain(outcome.count).reduce(u64::saturating_add);
    }
}

#[derive(Clone, Debug)]
pub(crate) struct LitmusOutcome {
    pub class: crate::jobs::litmus::Class,
    /// It is a state that the test asks about.
    pub matches: bool,
    /// `None` if the test never ran on hardware.
    pub count: Option<u64>,
}

#[derive(Debug)]
pub(crate) enum Benchmark {
    Fences(bench::Results<FenceCost>),
    Locks(bench::Results<LockCost>),
    Cores(bench::Results<CoreLatency>),
}

impl Benchmark {
    pub(super) fn run(&self) -> &bench::Run {
        match self {
            Self::Fences(results) => &results.run,
            Self::Locks(results) => &results.run,
            Self::Cores(results) => &results.run,
        }
    }
}

/// What became of each input.
#[derive(Debug, Default)]
pub(crate) struct Sources {
    pub read: Vec<String>,
    /// Those that held nothing new.
    pub repeats: Vec<String>,
    /// Files in folders that do not hold results.
    pub passed_over: Vec<String>,
    pub unreadable: Vec<Error>,
    /// What else a reader should know of them, such as a missing shard.
    pub gaps: Vec<String>,
}

/// A host's name and processor. Two machines can share a name, as containers do.
pub(super) type HostKey = Option<(String, String)>;

pub(super) fn key(host: Option<&Host>) -> HostKey {
    host.map(|host| (host.name.clone(), host.processor.clone()))
}

#[derive(Debug, Default)]
pub(super) struct Machine {
    pub host: Option<Host>,
    pub subjects: BTreeMap<Subject, Counts>,
    /// By subject, and then by the CPUs in rising order.
    pub verdicts: BTreeMap<Subject, BTreeMap<Vec<CpuId>, Verdict>>,
    /// How far apart some sets of CPUs are, as `across sockets`.
    pub distances: BTreeMap<Vec<CpuId>, String>,
}

#[derive(Debug, Default)]
pub(crate) struct Results {
    pub(super) machines: BTreeMap<HostKey, Machine>,
    /// For each subject, the stores in each bucket of ticks, by the bucket's number of bits.
    pub(super) staleness: BTreeMap<Subject, BTreeMap<u32, u64>>,
    /// By how far apart the CPUs were.
    pub(super) placements: BTreeMap<String, Counts>,
    /// Each cause of blind time in a soak, and its seconds.
    pub lapses: Vec<(String, f64)>,
    pub(super) benchmarks: Vec<Benchmark>,
    /// By the test's name and its condition.
    pub litmus: BTreeMap<(String, String), LitmusTest>,
    pub findings: Vec<Finding>,
    pub sources: Sources,
}

impl Results {
    /// Counts a run, which has one verdict for its subject and its CPUs alike.
    pub fn count(&mut self, Place { host, subject, cpus }: &Place, counts: &Counts) {
        self.add_counts(host.as_ref(), subject, counts);
        self.add_verdict(host.as_ref(), subject, cpus, counts.verdict);
    }

    pub fn add_host(&mut self, host: &Host) {
        self.machine(Some(host));
    }

    pub fn add_counts(&mut self, host: Option<&Host>, subject: &Subject, counts: &Counts) {
        self.machine(host).subjects.entry(subject.clone()).or_default().add(counts);
    }

    pub fn add_verdict(
        &mut self,
        host: Option<&Host>,
        subject: &Subject,
        cpus: &[CpuId],
        verdict: Verdict,
    ) {
        let verdicts = self.machine(host).verdicts.entry(subject.clone()).or_default();
        let known = verdicts.entry(in_order(cpus)).or_default();
        *known = verdict.max(*known);
    }

    pub fn add_distance(&mut self, host: &Host, cpus: &[CpuId], distance: String) {
        self.machine(Some(host)).distances.insert(in_order(cpus), distance);
    }

    /// Counts a host's results a second way: by how far apart the CPUs were.
    pub fn add_placement(&mut self, distance: String, counts: &Counts) {
        self.placements.entry(distance).or_default().add(counts);
    }

    /// `buckets` are pairs of a power-of-two bucket's highest value and its count.
    pub fn add_staleness(&mut self, subject: &Subject, buckets: &[(u64, u64)]) {
        for &(highest, count) in buckets.iter().filter(|&&(_, count)| count > 0) {
            let bits = u64::BITS - highest.leading_zeros();
            let sum = self.staleness.entry(subject.clone()).or_default().entry(bits).or_default();
            *sum = sum.saturating_add(count);
        }
    }

    pub fn add_benchmark(&mut self, benchmark: Benchmark) {
        self.add_host(&benchmark.run().host);
        self.benchmarks.push(benchmark);
    }

    pub fn is_empty(&self) -> bool {
        self.machines.is_empty()
    }

    fn machine(&mut self, host: Option<&Host>) -> &mut Machine {
        let new = || Machine { host: host.cloned(), ..Machine::default() };
        self.machines.entry(key(host)).or_insert_with(new)
    }
}

fn in_order(cpus: &[CpuId]) -> Vec<CpuId> {
    Vec::from_iter(BTreeSet::from_iter(cpus.iter().copied()))
}
