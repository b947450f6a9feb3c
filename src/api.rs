//! Checking a history from Rust.

use std::fmt;

use crate::base::{self, Budget};
use crate::check::history::{Condition, decide};
use crate::model::history::History;

/// Whether a history meets a condition. Of several verdicts, the greatest is the one to report.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// The specification explains every result.
    Ok,
    /// The search ran out of time or memory.
    Unknown,
    /// Nothing that the condition allows explains the results.
    Violation,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ok => "ok",
            Self::Unknown => "unknown",
            Self::Violation => "violation",
        })
    }
}

impl History {
    /// Decides whether the history meets `condition`, on all cores. The verdict is
    /// [`Unknown`](Verdict::Unknown) if that takes more than 30 s or 2 GiB.
    pub fn check(&self, condition: Condition) -> Verdict {
        match decide(self, condition, &Budget::DEFAULT.start()).verdict() {
            base::Verdict::Ok => Verdict::Ok,
            base::Verdict::Inconclusive => Verdict::Unknown,
            base::Verdict::Violation => Verdict::Violation,
        }
    }
}
