//! Exit statuses.

use std::process::ExitCode;

use serde::{Deserialize, Serialize};

use crate::base::Verdict;

pub(super) const MEANINGS: &str = "0 ok, 1 violation, 2 bad usage or input, 3 inconclusive.";

/// How a command ended, in rising rank: of several results, the greatest is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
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

impl From<Verdict> for Status {
    fn from(outcome: Verdict) -> Self {
        match outcome {
            Verdict::Ok => Self::Ok,
            Verdict::Inconclusive => Self::Inconclusive,
            Verdict::Violation => Self::Violation,
        }
    }
}
