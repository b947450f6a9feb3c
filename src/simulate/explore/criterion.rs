//! What an exploration can be asked to check.

use std::fmt;
use std::str::FromStr;

use crate::base::text::choose;
use crate::base::{Error, Result};
use crate::check::history::Condition;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Criterion {
    /// Linearizability on TSO, with the flushes of call and return markers (Burckhardt et al.,
    /// Definitions 1 and 2).
    Burckhardt,
    /// A condition of recorded histories. Each call is `drained` when its return marker is flushed.
    History(Condition),
    /// Inclusion of guarantee and deny (Khyzha and Gotsman, Definition 3).
    Axiomatic,
}

impl Criterion {
    pub fn all() -> impl Iterator<Item = Self> {
        let histories = Condition::ALL.map(Self::History);
        [Self::Burckhardt].into_iter().chain(histories).chain([Self::Axiomatic])
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Burckhardt => "burckhardt",
            Self::History(condition) => condition.name(),
            Self::Axiomatic => "axiomatic",
        }
    }
}

impl fmt::Display for Criterion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Criterion {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("condition", name, &Vec::from_iter(Self::all()), Self::name)
    }
}
