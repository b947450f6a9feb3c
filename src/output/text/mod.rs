//! Results as text for people.

mod staleness;

pub(crate) use staleness::staleness;
