//! What an exploration can be asked to check, and on which machine.

use std::fmt;
use std::str::FromStr;

use crate::base::{Error, Result};
use crate::check::history::Condition;
use crate::model::machine::Model;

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
        Self::all().find(|criterion| criterion.name() == name).ok_or_else(|| {
            let names = Self::all().map(Self::name).collect::<Vec<_>>().join(", ");
            Error::new(format_args!("unknown condition `{name:.40}`; choose from {names}"))
        })
    }
}

pub(crate) fn model_named(name: &str) -> Result<Model> {
    Model::named(name).ok_or_else(|| {
        let names = Model::ALL.map(Model::name).join(", ");
        Error::new(format_args!("unknown model `{name:.40}`; choose from {names}"))
    })
}
