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
pub(crate) use staleness::staleness;
#[cfg(feature = "cli")]
pub(crate) use staleness::staleness_buckets;
pub(crate) use witness::Witness;
#[cfg(feature = "cli")]
pub(crate) use witness::{Role, TimelineRow};

use crate::base::{Resources, Shortage, Ticks, Verdict};
use crate::model::history::{History, OpId};
use crate::model::spec::{Access, Family};
use parts::Part;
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
    let quickly = |part: &Part<'_>| attempt(part, Effort::Quick, resources);
    // `lin` implies the conditions that only loosen its order, and is far narrower to search.
    if matches!(condition, Condition::Sc | Condition::TsoLin | Condition::Qc) {
        let strictest = Part { skew: Ticks::ZERO, ..Part::whole(history, Condition::Lin) };
        if strictest.by_cell().iter().all(|part| quickly(part) == End::Explained) {
            return Decision::Holds;
        }
    }
    let whole = Part::whole(history, condition);
    if condition.couples_objects() {
        return settle(&whole.by_era(), resources);
    }
    if whole.cells <= 1 || whole.skew == Ticks::ZERO {
        return settle(&whole.by_cell(), resources);
    }
    // With skew, locality fails: a thread's own order needs no margin, so it can close a cycle
    // across objects that the clocks alone leave open, as in the store-buffering shape. So only
    // eras are exact. Where they are hard, cells bound the answer from both sides.
    let eras = whole.by_era();
    match eras.iter().map(|era| (era, quickly(era))).find(|&(_, end)| end != End::Explained) {
        None => return Decision::Holds,
        Some((era, End::Refuted)) => return Decision::Fails(era.ops()),
        Some(_) => {}
    }
    let mut cells = whole.by_cell();
    let looser = settle(&cells, resources);
    cells.iter_mut().for_each(|cell| cell.skew = Ticks::ZERO);
    if looser != Decision::Holds || settle(&cells, resources) == Decision::Holds {
        return looser;
    }
    settle(&eras, resources)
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

/// Chooses the way to check a part.
fn attempt(part: &Part<'_>, effort: Effort, resources: &dyn Resources) -> End {
    let family = part.history.spec.family;
    // Among a few threads the search is near linear too, and has less to set up.
    let search_suits = part.is_narrow() && family != Family::Queue;
    let fast_path = match family {
        _ if part.condition.couples_objects() || effort == Effort::Quick && search_suits => None,
        // Its cells will go faster one by one.
        _ if part.cells > 1 => (effort == Effort::Quick).then_some(End::GaveUp),
        Family::Queue => fifo::decide(part),
        Family::Register => zones::decide(part, resources),
        _ => None,
    };
    fast_path.unwrap_or_else(|| search::decide(part, effort, resources))
}
