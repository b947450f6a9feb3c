//! The one answer that every job gives.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};

/// How a run, a check or an exploration ended. Of several, the greatest is the one to report: a
/// violation outranks a doubt, which outranks an ok.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// The specification explains every result, and it could have turned out otherwise.
    Ok,
    /// Some result has no explanation, or the code hung or panicked.
    Violation,
    /// Nothing could have failed, or the search ran out of budget.
    #[serde(alias = "unknown")]
    Inconclusive,
}

impl Verdict {
    /// As text and JSON spell it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Violation => "violation",
            Self::Inconclusive => "inconclusive",
        }
    }

    /// The name of an answer under one condition, which is `unknown` if the search gave up.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub(crate) fn answer(self) -> &'static str {
        if self == Self::Inconclusive { "unknown" } else { self.name() }
    }
}

// Not derived: the variants' numbers are public, and are not in order of rank.
impl Ord for Verdict {
    fn cmp(&self, other: &Self) -> Ordering {
        let rank = |verdict: &Self| match verdict {
            Self::Ok => 0,
            Self::Inconclusive => 1,
            Self::Violation => 2,
        };
        rank(self).cmp(&rank(other))
    }
}

impl PartialOrd for Verdict {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
