//! Joins the stages: gives the checker its clock and cores, and adds up what it says about the
//! rounds of a live run or a file.

mod books;
mod evidence;
#[cfg(feature = "cli")]
mod file;
mod replays;
mod rig;
mod standstill;
mod tally;
#[cfg(test)]
mod tests;
mod trial;

pub(crate) use books::Keep;
#[cfg(feature = "cli")]
pub(crate) use file::{FileReport, judge_history, judge_recording};
pub(crate) use rig::Rig;
#[cfg(feature = "cli")]
pub(crate) use tally::Standing;
pub(crate) use tally::Tally;
#[cfg(feature = "cli")]
pub(crate) use trial::Progress;
pub(crate) use trial::{Trial, TrialReport};
