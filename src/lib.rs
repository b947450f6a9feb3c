//! Runs concurrent x86 code on pinned cores, records what happened, and decides whether x86-TSO
//! explains it.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(not(target_os = "linux"))]
compile_error!(
    "tsotrace pins threads and reads the CPU topology through Linux, and this target is not \
     Linux. Build it on an x86-64 Linux host or virtual machine."
);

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
mod replay;
mod report;
mod spec;
mod subjects;
mod units;

pub use check::{Condition, Verdict};
pub use error::Error;
pub use history::History;
