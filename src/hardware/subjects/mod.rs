//! The built-in subjects: each algorithm, joined to its specification and its client.

pub(crate) mod dcl;
pub(crate) mod field;
pub(crate) mod lock;
mod publish;
mod queue;
pub(crate) mod seqlock;
mod stress;

use crate::base::{Error, Result};
use crate::hardware::harness::Subject;

/// What a bare `tsotrace run` runs.
pub(crate) const DEFAULT: [&str; 4] = ["seqlock", "spinlock", "ticket-lock", "dcl"];

pub(crate) fn all() -> Vec<Subject> {
    [
        seqlock::subjects(),
        lock::subjects(),
        dcl::subjects(),
        queue::subjects(),
        field::subjects(),
        stress::subjects(),
        publish::subjects(),
    ]
    .concat()
}

pub(crate) fn named(name: &str) -> Result<Subject> {
    let all = all();
    all.iter().find(|subject| subject.name == name).cloned().ok_or_else(|| {
        let likeness =
            |subject: &&Subject| (strsim::jaro_winkler(name, &subject.name) * 1000.0) as u32;
        let nearest = all.iter().max_by_key(likeness).filter(|subject| likeness(subject) > 800);
        let hint = nearest
            .map(|subject| format!(" (did you mean `{}`?)", subject.name))
            .unwrap_or_default();
        Error::new(format_args!("unknown subject `{name}`{hint}; `tsotrace list` shows them all"))
    })
}
