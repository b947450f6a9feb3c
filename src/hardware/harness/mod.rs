//! Runs a subject on pinned threads and records what it does. It knows nothing of checking.
//!
//! Work goes in short rounds. Each has fresh objects and ends with a fence and a barrier, so it is
//! a whole history by itself, and memory stays bounded however long the run.

pub(crate) mod control;
mod crew;
mod provoke;
mod recorder;
mod round;
mod skew;
mod subject;
mod tape;
mod task;
#[cfg(test)]
mod tests;
mod traceable;
mod tracer;
mod tuner;
mod watchdog;

pub(crate) use crew::{Feedback, Observer, Plan, Recorded, Stop, record};
pub(crate) use provoke::Provoked;
pub(crate) use recorder::Script;
#[cfg(feature = "cli")]
pub(crate) use recorder::overhead;
pub(crate) use skew::Skew;
pub(crate) use subject::{Objects, Subject};
pub(crate) use tape::{Tape, blank_client};
#[cfg(feature = "cli")]
pub(crate) use task::Task;
