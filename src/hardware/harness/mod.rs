//! Runs a subject on pinned threads and records what it does. It knows nothing of checking.
//!
//! Work goes in short rounds. Each has fresh objects and ends with a fence and a barrier, so it is
//! a whole history by itself, and memory stays bounded however long the run.

mod client;
mod control;
mod crew;
mod provoke;
mod recorder;
mod reply;
mod round;
mod skew;
mod subject;
mod tape;
#[cfg(test)]
mod tests;
mod traceable;
mod tracer;
mod tuner;
mod watchdog;

pub(crate) use client::{Client, Role, Session, Sharing};
pub(crate) use control::shows_store_buffering;
pub(crate) use crew::{Feedback, Observer, Plan, Stop, record};
pub(crate) use provoke::Provoked;
pub(crate) use recorder::{Script, overhead};
pub use reply::Reply;
pub(crate) use skew::Skew;
pub(crate) use subject::{Call, Object, Objects, Seat, Subject};
pub(crate) use tape::{Tape, blank_client};
