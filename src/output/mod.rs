//! A job's record as text, JSON, CSV, JUnit or HTML.

#[cfg(feature = "cli")]
pub(crate) mod page;
pub(crate) mod text;
