//! The questions that the checker answers, and its answers.

use std::fmt;
use std::str::FromStr;

use crate::base::Error;
use crate::base::text::choose;

/// A correctness condition. `docs/conditions.md` defines each, and says what it can miss.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    serde::Serialize,
    serde::Deserialize,
)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Condition {
    /// Linearizability: some legal sequence respects real time.
    Lin,
    /// Sequential consistency: some legal sequence respects each thread's order.
    Sc,
    /// Some run of the specification on a store-buffer machine fits the stamps.
    #[default]
    Tso,
    /// Linearizability, with each operation lasting until its stores are known to be in memory.
    TsoLin,
    /// Quiescent consistency: some legal sequence respects the moments when nothing is in flight.
    Qc,
}

impl Condition {
    pub(crate) const ALL: [Self; 5] = [Self::Lin, Self::Sc, Self::Tso, Self::TsoLin, Self::Qc];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Lin => "lin",
            Self::Sc => "sc",
            Self::Tso => "tso",
            Self::TsoLin => "tso-lin",
            Self::Qc => "qc",
        }
    }

    /// Whether objects have to be checked together even if the clocks agree. Under `sc` a thread's
    /// order couples them, and under `tso` its buffer does.
    pub(super) fn couples_objects(self) -> bool {
        matches!(self, Self::Sc | Self::Tso)
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Condition {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        choose("condition", name, &Self::ALL, Self::name)
    }
}
