//! Joins the stages: gives the checker its clock and cores, and adds up what it says about the
//! rounds of a live run or a file.

mod budget;
mod file;
mod replays;
mod rig;
mod tally;
#[cfg(test)]
mod tests;
mod trial;

pub(crate) use budget::Budget;
pub(crate) use file::{FileReport, judge_history, judge_recording};
pub(crate) use replays::Replays;
pub(crate) use rig::Rig;
pub(crate) use tally::{Standing, Tally};
pub use trial::Outcome;
pub(crate) use trial::{Keep, Trial, TrialReport};

use crate::check::{self, Condition, Verdict};
use crate::history::History;

impl History {
    /// Decides whether the history meets `condition`, on all cores. The verdict is
    /// [`Unknown`](Verdict::Unknown) if that takes more than 30 s or 2 GiB.
    pub fn check(&self, condition: Condition) -> Verdict {
        check::decide(self, condition, &Budget::DEFAULT.start()).verdict()
    }
}
