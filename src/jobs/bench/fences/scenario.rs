//! What is waiting in the store buffer when the fence runs.

use serde::{Deserialize, Serialize};

/// Where the lines are that the pending stores go to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Target {
    #[default]
    Empty,
    Hit,
    Miss,
    RemoteRead,
    RemoteWrite,
    /// As `Miss`, with no fence and in finer steps.
    Capacity,
}

impl Target {
    /// The targets that every fence is timed against, with each number of stores.
    pub const PENDING: [Self; 4] = [Self::Hit, Self::Miss, Self::RemoteRead, Self::RemoteWrite];

    pub fn name(self) -> &'static str {
        match self {
            Self::Empty => "empty",
            Self::Hit => "hit",
            Self::Miss => "miss",
            Self::RemoteRead => "remote-read",
            Self::RemoteWrite => "remote-write",
            Self::Capacity => "capacity",
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Empty => "no pending stores",
            Self::Hit => "stores that hit the cache",
            Self::Miss | Self::Capacity => "stores that miss every cache",
            Self::RemoteRead => "stores to lines that another core has read",
            Self::RemoteWrite => "stores to lines that another core has written",
        }
    }

    pub(super) fn scenario(self, stores: usize) -> String {
        match self {
            Self::Empty => self.name().to_owned(),
            _ => format!("{}-{stores}", self.name()),
        }
    }

    pub(super) fn needs_other_core(self) -> bool {
        matches!(self, Self::RemoteRead | Self::RemoteWrite)
    }
}
