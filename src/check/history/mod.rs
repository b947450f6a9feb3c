//! Decides whether a history meets a condition, from the history alone.
//!
//! [`events`] turns a condition into time bounds on the operations, and [`parts`] splits them
//! into problems that cannot affect each other. A part goes to a fast path if one fits
//! ([`zones`], [`fifo`]), and otherwise to the one [`search`], which serves every condition.

mod condition;
mod events;
mod fifo;
mod lanes;
mod parts;
mod search;
mod staleness;
#[cfg(test)]
mod tests;
mod verify;
mod witness;
mod zones;

use std::sync::OnceLock;

pub use condition::Condition;
use search::Action;
pub(crate) use staleness::{staleness, staleness_buckets};
pub(crate) use witness::{Role, TimelineRow, Witness};

use crate::base::{Resources, Shortage, Ticks, Verdict};
use crate::model::history::{History, OpId};
use crate::model::spec::{Access, Family};
use parts::{FEW_THREADS, Part, Split};
use search::{Effort, End};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Decision {
    Holds,
    /// These operations cannot be explained, whatever the others did.
    Fails(Vec<OpId>),
    Unknown(Shortage),
}

impl Decision {
    pub fn verdict(&self) -> Verdict {
        match self {
            Self::Holds => Verdict::Ok,
            Self::Fails(_) => Verdict::Violation,
            Self::Unknown(_) => Verdict::Inconclusive,
        }
    }
}

pub(crate) fn decide(
    history: &History,
    condition: Condition,
    resources: &dyn Resources,
) -> Decision {
    let buffers = || history.ops().any(|(_, op)| history.access(op) == Access::Buffered);
    let condition =
        if condition == Condition::Tso && !buffers() { Condition::Lin } else { condition };
    // `lin` implies the conditions that only loosen its order, and is far narrower to search.
    if matches!(condition, Condition::Sc | Condition::TsoLin | Condition::Qc) {
        let parts = parts::split(history, Condition::Lin, Split::CellsWithoutSkew);
        if parts.iter().all(|part| attempt(part, Effort::Quick, resources) == End::Explained) {
            return Decision::Holds;
        }
    }
    let split = |split| parts::split(history, condition, split);
    if condition.couples_objects() {
        return settle(&split(Split::Eras), resources);
    }
    // A few threads with skew, as in a recording, are mostly settled by one pass over all cells.
    let is_narrow = history.threads.len() <= FEW_THREADS && history.spec.family != Family::Queue;
    if condition == Condition::Lin && history.skew > Ticks::ZERO && is_narrow {
        let eras = split(Split::Eras);
        let mut ends = eras.iter().map(|era| (era, attempt(era, Effort::Quick, resources)));
        match ends.find(|&(_, end)| end != End::Explained) {
            None => return Decision::Holds,
            Some((era, End::Refuted)) => return Decision::Fails(era.ops()),
            Some(_) => {}
        }
    }
    let cells = split(Split::Cells);
    let each = settle(&cells, resources);
    if each != Decision::Holds
        || cells.len() == 1
        || events::skew(history, condition) == Ticks::ZERO
    {
        return each;
    }
    // With skew, locality fails: a thread's own order needs no margin, so it can close a cycle
    // across objects that the clocks alone leave open, as in the store-buffering shape.
    drop(cells);
    match settle(&split(Split::CellsWithoutSkew), resources) {
        Decision::Holds => Decision::Holds,
        _ => settle(&split(Split::Eras), resources),
    }
}

/// Whether all the parts hold.
fn settle(parts: &[Part<'_>], resources: &dyn Resources) -> Decision {
    let mut open: Vec<&Part<'_>> = parts.iter().collect();
    let mut shortage = None;
    // Effort grows in rounds, so that one hard part cannot hide an easy violation in another.
    let mut effort = Effort::Quick;
    while !open.is_empty() {
        let ends = attempt_all(&open, effort, resources);
        let mut unsettled = Vec::new();
        for (part, end) in open.into_iter().zip(ends) {
            match end {
                End::Explained => {}
                End::Refuted => return Decision::Fails(part.ops()),
                End::GaveUp => unsettled.push(part),
                End::Short(of) => shortage = Some(of),
            }
        }
        open = unsettled;
        effort = match effort {
            _ if open.len() == 1 => Effort::Thorough { dead_ends: u64::MAX },
            Effort::Quick => Effort::Thorough { dead_ends: 1 << 13 },
            Effort::Thorough { dead_ends } => {
                Effort::Thorough { dead_ends: dead_ends.saturating_mul(8) }
            }
        };
    }
    shortage.map_or(Decision::Holds, Decision::Unknown)
}

/// The end of each part's attempt. Parts after one that is refuted may be skipped.
fn attempt_all(parts: &[&Part<'_>], effort: Effort, resources: &dyn Resources) -> Vec<End> {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    /// Fewer operations than this are checked before another core could wake up.
    const WORTH_SHARING: usize = 1000;
    let ends = vec![OnceLock::new(); parts.len()];
    let first_refuted = AtomicUsize::new(usize::MAX);
    let job = |index: usize| {
        if index < first_refuted.load(Relaxed)
            && *ends[index].get_or_init(|| attempt(parts[index], effort, resources)) == End::Refuted
        {
            first_refuted.fetch_min(index, Relaxed);
        }
    };
    let size: usize = parts.iter().map(|part| part.events.len()).sum();
    if parts.len() > 1 && (size >= WORTH_SHARING || effort != Effort::Quick) {
        resources.for_each(parts.len(), &job);
    } else {
        (0..parts.len()).for_each(job);
    }
    ends.into_iter().map(|end| end.into_inner().unwrap_or(End::GaveUp)).collect()
}

fn attempt(part: &Part<'_>, effort: Effort, resources: &dyn Resources) -> End {
    let fast_path = match part.history.spec.family {
        _ if part.condition.couples_objects() || part.cells > 1 => None,
        Family::Queue => fifo::decide(part),
        // Among a few threads the search is near linear too, and has less to set up.
        Family::Register if effort != Effort::Quick || !part.is_narrow() => {
            zones::decide(part, resources)
        }
        _ => None,
    };
    fast_path.unwrap_or_else(|| search::decide(part, effort, resources))
}
