//! Exit statuses.

use std::process::ExitCode;

use crate::base::{Error, Verdict};
use crate::output::terminal;

pub(super) const MEANINGS: &str = "0 ok, 1 violation, 2 bad usage or input, 3 inconclusive.";

/// How a command ended, in rising rank: of several results, the greatest is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Status {
    Judged(Verdict),
    BadInput,
}

impl Status {
    pub const OK: Self = Self::Judged(Verdict::Ok);

    /// Reports bad input, and returns the status for it.
    pub fn error(error: &Error) -> Self {
        terminal::note(format_args!("error: {error}"));
        Self::BadInput
    }

    pub fn raise(&mut self, other: impl Into<Self>) {
        *self = other.into().max(*self);
    }
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        Self::from(match status {
            Status::Judged(Verdict::Ok) => 0,
            Status::Judged(Verdict::Violation) => 1,
            Status::BadInput => 2,
            Status::Judged(Verdict::Inconclusive) => 3,
        })
    }
}

impl From<Verdict> for Status {
    fn from(verdict: Verdict) -> Self {
        Self::Judged(verdict)
    }
}

/// It is no failure that nothing was put to the test, if nothing was to be.
impl From<Option<Verdict>> for Status {
    fn from(verdict: Option<Verdict>) -> Self {
        verdict.map_or(Self::OK, Self::Judged)
    }
}
