//! What a soak has found on one host.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{Counts, Micros};
use crate::base::{CpuId, Verdict};

/// A subject or a litmus test.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Workload {
    pub kind: Kind,
    pub name: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    Subject,
    Litmus,
}

/// The CPUs that a stretch ran on.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Place {
    /// In rising order.
    pub cpus: Vec<CpuId>,
    pub class: Class,
}

/// How far apart CPUs are. A set has the last class that any pair in it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Class {
    SmtSiblings,
    SameSocket,
    /// A performance core and an efficiency core.
    MixedCores,
    CrossSocket,
    /// The kernel does not say.
    Unknown,
}

impl fmt::Display for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::SmtSiblings => "SMT siblings",
            Self::SameSocket => "same socket",
            Self::MixedCores => "different core types",
            Self::CrossSocket => "across sockets",
            Self::Unknown => "unknown placement",
        })
    }
}

/// One way in which a workload went wrong, with the evidence from the first time that it did.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Violation {
    pub workload: Workload,
    /// What went wrong, in a line that leaves out whatever differs from one time to the next.
    pub signature: String,
    /// The stretches in which it happened.
    pub count: u64,
    pub place: Place,
    pub seed: u64,
    /// In seconds since 1970.
    pub found_at: u64,
    /// The witness, as lines of text for a fixed-width font.
    pub explanation: String,
    /// A `.tsot` recording, or the `.litmus` test. In a leg it is a file name under `violations/`.
    /// In a [`Fleet`](super::Fleet) it is a path to open, or `None` if no folder has the file.
    pub recording: Option<PathBuf>,
}

impl Violation {
    pub fn is_like(&self, other: &Self) -> bool {
        (&self.workload, &self.signature) == (&other.workload, &other.signature)
    }
}

/// Why some time was not good.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Lapse {
    pub loss: Loss,
    /// As it was worded the first time.
    pub cause: String,
    pub time: Micros,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Loss {
    Blind,
    Void,
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Blind => "blind",
            Self::Void => "void",
        })
    }
}

impl Lapse {
    /// Causes that differ only in their numbers are one, so there are only so many.
    pub fn is_like(&self, other: &Self) -> bool {
        fn wording(cause: &str) -> impl Iterator<Item = char> {
            cause.chars().filter(|c| c.is_alphabetic())
        }
        self.loss == other.loss && wording(&self.cause).eq(wording(&other.cause))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Findings {
    /// The workloads that were to run.
    pub planned: BTreeSet<Workload>,
    pub cells: BTreeMap<(Workload, Place), Counts>,
    pub violations: Vec<Violation>,
    pub lapses: Vec<Lapse>,
}

impl Findings {
    pub fn add_counts(&mut self, workload: Workload, place: Place, counts: &Counts) {
        *self.cells.entry((workload, place)).or_default() += counts;
    }

    /// Keeps the earlier evidence, unless its recording is missing.
    pub fn add_violation(&mut self, violation: Violation) {
        let Some(known) = self.violations.iter_mut().find(|known| known.is_like(&violation)) else {
            return self.violations.push(violation);
        };
        let count = known.count.saturating_add(violation.count);
        let rank = |it: &Violation| (it.recording.is_none(), it.found_at);
        if rank(&violation) < rank(known) {
            *known = violation;
        }
        known.count = count;
    }

    pub fn add_lapse(&mut self, lapse: Lapse) {
        match self.lapses.iter_mut().find(|known| known.is_like(&lapse)) {
            Some(known) => known.time += lapse.time,
            None => self.lapses.push(lapse),
        }
    }

    pub fn absorb(&mut self, other: Self) {
        self.planned.extend(other.planned);
        for ((workload, place), counts) in other.cells {
            self.add_counts(workload, place, &counts);
        }
        other.violations.into_iter().for_each(|violation| self.add_violation(violation));
        other.lapses.into_iter().for_each(|lapse| self.add_lapse(lapse));
    }

    pub fn total(&self) -> Counts {
        self.cells.values().sum()
    }

    /// Sums the cells that have the same key.
    pub fn totals_by<'a, K: Ord>(
        &'a self,
        key: impl Fn(&'a Workload, &'a Place) -> K,
    ) -> BTreeMap<K, Counts> {
        let mut totals = BTreeMap::<K, Counts>::new();
        for ((workload, place), counts) in &self.cells {
            *totals.entry(key(workload, place)).or_default() += counts;
        }
        totals
    }

    /// It is ok only if every workload that was to run, and every set of CPUs, had good time.
    pub fn outcome(&self) -> Verdict {
        let workloads = self.totals_by(|workload, _| workload);
        let missed = self.planned.iter().find(|&workload| !workloads.contains_key(workload));
        let places = self.totals_by(|_, place| place);
        let verdicts = workloads.values().chain(places.values()).map(Counts::outcome);
        verdicts.chain(missed.map(|_| Verdict::Inconclusive)).max().unwrap_or(Verdict::Inconclusive)
    }
}
