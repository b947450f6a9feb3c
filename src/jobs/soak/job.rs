//! Workloads that are ready to run.

use super::{Kind, Workload};
use crate::base::Result;
use crate::hardware::harness::Subject;
use crate::hardware::subjects;
use crate::jobs::litmus::{self, Builtin, Test};

/// Besides pairs, subjects run on sets of up to this many CPUs. Wider rounds are slow to check.
const CROWD: usize = 4;

#[derive(Clone)]
pub(crate) enum Job {
    Subject(Subject),
    /// `source` is the test's file, which is kept as the evidence of a violation.
    Litmus {
        test: Box<Test>,
        source: Vec<u8>,
    },
}

impl Job {
    /// Every correct subject, and every built-in litmus test.
    pub fn defaults() -> Result<Vec<Self>> {
        let correct = subjects::all().into_iter().filter(|subject| !subject.broken);
        let tests = Builtin::ALL.iter().map(|builtin| Self::litmus(builtin.text.into()));
        correct.map(|subject| Ok(Self::Subject(subject))).chain(tests).collect()
    }

    /// A test that is too large for the model is refused now, and not in every stretch.
    pub fn litmus(source: Vec<u8>) -> Result<Self> {
        let test = Box::new(litmus::read(&source[..])?);
        litmus::outcomes(&test, &litmus::BUDGET.start())?;
        Ok(Self::Litmus { test, source })
    }

    pub fn workload(&self) -> Workload {
        match self {
            Self::Subject(it) => Workload { kind: Kind::Subject, name: it.name.to_string() },
            Self::Litmus { test, .. } => Workload { kind: Kind::Litmus, name: test.name.clone() },
        }
    }

    /// The sizes of the CPU sets that it should run on, if the host has this many CPUs.
    pub(super) fn widths(&self, cpus: usize) -> Vec<usize> {
        match self {
            Self::Subject(subject) => match CROWD.min(cpus).min(subject.max_threads) {
                ..=2 => vec![2],
                crowd => vec![2, crowd],
            },
            Self::Litmus { test, .. } => vec![test.thread_count().max(2)],
        }
    }
}
