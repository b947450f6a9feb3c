//! What a thread asks the machine to do, and where in the source it asks.

use std::fmt;

use tsotrace_asm::Fence;

use crate::model::machine::Location;
use crate::model::trace::{Action, Locked};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Instruction {
    Load(Location),
    Store { location: Location, value: u64, nontemporal: bool },
    Locked(Location, Update),
    Fence(Fence),
}

/// The write of a locked instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Update {
    Swap(u64),
    Add(u64),
    CompareExchange { expected: u64, new: u64 },
}

impl Instruction {
    /// What happens when the instruction runs in a thread to which memory looks like `view`.
    pub fn run(self, view: impl FnOnce(Location) -> u64) -> Action {
        match self {
            Self::Load(location) => Action::Load { location, value: view(location) },
            Self::Store { location, value, nontemporal } => {
                Action::Store { location, value, nontemporal }
            }
            Self::Locked(location, update) => {
                let old = view(location);
                let (instruction, new) = match update {
                    Update::Swap(new) => (Locked::Xchg, new),
                    Update::Add(addend) => (Locked::Xadd, old.wrapping_add(addend)),
                    Update::CompareExchange { expected, new } => {
                        (Locked::Cmpxchg, if old == expected { new } else { old })
                    }
                };
                Action::Locked { instruction, location, old, new }
            }
            Self::Fence(fence) => Action::Fence(fence),
        }
    }
}

/// What an action hands back to the code: the value read, or 0 if it reads nothing.
pub(super) fn answer(action: Action) -> u64 {
    action.read().map_or(0, |(_, value)| value)
}

/// A line of source code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Line {
    pub file: &'static str,
    pub number: u32,
}

impl Line {
    /// Where a fence is that the explorer or the client makes, and not the code.
    pub(super) const NOWHERE: Self = Self { file: "", number: 0 };

    #[track_caller]
    pub(super) fn of_caller() -> Self {
        let caller = std::panic::Location::caller();
        Self { file: caller.file(), number: caller.line() }
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.number)
    }
}

/// A place where a fence could go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Place {
    AfterStore(Line),
    BeforeLoad(Line),
    BeforeLocked(Line),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AfterStore(line) => write!(f, "after the store at {line}"),
            Self::BeforeLoad(line) => write!(f, "before the load at {line}"),
            Self::BeforeLocked(line) => write!(f, "before the locked instruction at {line}"),
        }
    }
}

/// Fences to add to the code or take out of it, without compiling it again.
#[derive(Clone, Debug, Default)]
pub(super) struct Fencing {
    pub added: Vec<Place>,
    pub removed: Vec<Line>,
}
