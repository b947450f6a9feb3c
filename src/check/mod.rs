//! Decides what a history or a trace shows. Nothing here has threads, clocks or files of its own.

pub(crate) mod history;
pub(crate) mod planted;
pub(crate) mod replay;
pub(crate) mod waiting;
