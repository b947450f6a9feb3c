//! Exit statuses.

use std::process::ExitCode;

pub(super) const HELP: &str =
    "Exit status: 0 ok, 1 violation, 2 bad usage or input, 3 inconclusive.";

/// How a command ended, in rising rank: of several results, the greatest is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Status {
    Ok,
    Inconclusive,
    Violation,
    BadInput,
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        Self::from(match status {
            Status::Ok => 0,
            Status::Violation => 1,
            Status::BadInput => 2,
            Status::Inconclusive => 3,
        })
    }
}
