//! What is checked, as plain data: the store-buffer machine, specifications, histories of
//! operations, traces of accesses, litmus tests, and their formats.

pub(crate) mod history;
#[cfg(feature = "cli")]
pub(crate) mod litmus;
pub(crate) mod host;
pub(crate) mod machine;
pub(crate) mod spec;
pub(crate) mod trace;
