//! Results as text for people.

mod text;

pub(crate) use text::{grouped, printable};
