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
mod error;
mod history;
mod host;
mod input;
#[cfg(feature = "cli")]
mod litmus;
mod machine;
mod replay;
mod report;
mod spec;
mod units;

pub use error::Error;
