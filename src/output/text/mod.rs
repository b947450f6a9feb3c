//! Results as text for people.

mod explanation;
mod staleness;
mod timeline;

pub(crate) use explanation::{action, explanation, witness};
pub(crate) use staleness::{staleness, staleness_buckets};
pub(crate) use timeline::{call, thread_name, values};
