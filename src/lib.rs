//! Runs concurrent x86 code on pinned cores, records what happened, and decides whether x86-TSO
//! explains it.
//!
//! | To | Use |
//! |---|---|
//! | Test your own code on real cores | [`Test`], with a built-in specification or your own [`Spec`] |
//! | Try every execution of a small client | [`explore`] |
//! | Check a history that you already have | [`History`] |
//!
//! The `cli` feature, which is on by default, adds the `tsotrace` command. A library user can
//! turn it off with `default-features = false`.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(not(target_os = "linux"))]
compile_error!(
    "tsotrace pins threads and reads the CPU topology through Linux, and this target is not \
     Linux. Build it on an x86-64 Linux host or virtual machine."
);

mod bare;
#[cfg(feature = "cli")]
mod bench;
mod check;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(test)]
mod disassembly;
#[cfg(feature = "cli")]
mod doctor;
mod error;
pub mod explore;
mod harness;
mod history;
mod host;
mod input;
mod judge;
#[cfg(feature = "cli")]
mod litmus;
mod machine;
#[cfg(feature = "cli")]
mod page;
#[cfg(feature = "cli")]
mod plugin;
mod replay;
mod report;
#[cfg(feature = "cli")]
mod soak;
mod spec;
mod subjects;
mod testing;
mod units;

pub use check::{Condition, Verdict};
pub use error::Error;
pub use harness::Reply;
pub use history::History;
pub use judge::Outcome;
pub use testing::{Args, Report, Spec, Test, Thread};
