//! A job's record as text, JSON, CSV, JUnit or HTML.

pub(crate) mod bench;
pub(crate) mod herd;
pub(crate) mod junit;
pub(crate) mod list;
pub(crate) mod page;
pub(crate) mod terminal;
pub(crate) mod text;
