//! Runs a subject on pinned threads and records what it does. It knows nothing of checking.
//!
//! Work goes in short rounds. Each has fresh objects and ends with a fence and a barrier, so it is
//! a whole history by itself, and memory stays bounded however long the run.

mod client;
mod control;
mod crew;
mod provoke;
mod recorder;
mod round;
mod skew;
mod subject;
#[cfg(test)]
mod tests;
mod traceable;
mod tracer;
mod tuner;
mod watchdog;

pub(crate) use client::{Client, Role, Session, Sharing};
pub(crate) use control::shows_store_buffering;
pub(crate) use crew::{Feedback, Observer, Plan, Stop, record};
pub(crate) use recorder::overhead;
pub(crate) use skew::Skew;
pub(crate) use subject::{Call, Object, Objects, Reply, Seat, Subject};
