//! Splits a history into parts that can be checked apart.

use rustc_hash::FxHashMap;

use super::Condition;
use super::events::{self, Event};
use crate::base::Ticks;
use crate::model::history::{History, OpId};
use crate::model::spec::{Access, Context, Model, Timed};

/// Among this many threads, the search is about as fast as anything cleverer.
pub(super) const FEW_THREADS: usize = 4;

/// A problem for a fast path or the search.
pub(super) struct Part<'h> {
    pub history: &'h History,
    pub condition: Condition,
    /// Thread by thread, in program order.
    pub events: Vec<Event<'h>>,
    pub cells: usize,
    pub skew: Ticks,
}

impl<'h> Part<'h> {
    /// The whole history as one part.
    pub fn whole(history: &'h History, condition: Condition) -> Self {
        let mut events = events::events(history, condition);
        if history.threads.iter().any(|thread| thread.ops.last().is_some_and(|op| op.pending)) {
            events.retain(|event| !(event.op.pending && event.access == Access::Reading));
        }
        let mut cells = FxHashMap::default();
        // Most histories keep to a few cells at a time, and this spares them the hashing.
        let mut recent = [None; 8];
        for event in &mut events {
            let key = (event.op.object, (history.spec.cell)(event.op));
            let fresh = cells.len() as u32;
            let slot = &mut recent[(key.0.0 as usize ^ key.1.bits() as usize) % 8];
            event.cell = match *slot {
                Some((known, cell)) if known == key => cell,
                _ => slot.insert((key, *cells.entry(key).or_insert(fresh))).1,
            };
        }
        let skew = events::skew(history, condition);
        Self { history, condition, events, cells: cells.len(), skew }
    }

    pub fn ops(&self) -> Vec<OpId> {
        self.events.iter().map(|event| event.id).collect()
    }

    pub fn threads(&self) -> impl Iterator<Item = &[Event<'h>]> {
        self.events.chunk_by(|a, b| a.id.thread == b.id.thread)
    }

    /// Whether only a few operations can be open at once.
    pub fn is_narrow(&self) -> bool {
        let (first, last) = (self.events.first(), self.events.last());
        let span = first.zip(last).map_or(0, |(a, b)| b.id.thread.index() - a.id.thread.index());
        span < FEW_THREADS && !matches!(self.condition, Condition::TsoLin | Condition::Qc)
    }

    /// A model that is right for these events' verdict, though not for what else they could
    /// have returned.
    pub fn model(&self) -> Box<dyn Model> {
        let mut ops = self.events.iter().map(|&Event { op, access, from, until, .. }| Timed {
            op,
            access,
            from,
            until: until + self.skew,
        });
        self.history.spec.model(Context { symbols: &self.history.symbols, only: Some(&mut ops) })
    }

    /// Groups the cells whose lifetimes overlap, as the rounds of an exported recording do not.
    /// Each thread is through with one group, buffer and all, before any thread starts the next.
    fn eras(&self) -> Vec<u32> {
        let mut lives: Vec<_> =
            (0..self.cells).map(|cell| (Ticks::NEVER, Ticks::ZERO, cell)).collect();
        for event in &self.events {
            let (first, last, _) = &mut lives[event.cell as usize];
            *first = event.op.inv.min(*first);
            *last = event.effective_return().max(*last);
        }
        lives.sort_unstable();
        let mut eras = vec![0; self.cells];
        let (mut era, mut busy_until) = (0, None);
        for (first, last, cell) in lives {
            era += u32::from(busy_until.is_some_and(|busy| busy + self.history.skew < first));
            busy_until = busy_until.max(Some(last));
            eras[cell] = era;
        }
        eras
    }
}

/// How to split a history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Split {
    /// Into eras. The history holds exactly when they all do.
    Eras,
    /// Into cells. The history holds only if they all do; and with no skew, exactly then, unless
    /// a thread's order (`sc`) or its buffer (`tso`) couples them.
    Cells,
    /// Into cells, with the clocks taken to agree. Unless the cells are coupled, the history holds
    /// if they all do.
    CellsWithoutSkew,
}

pub(super) fn split(history: &History, condition: Condition, split: Split) -> Vec<Part<'_>> {
    let mut whole = Part::whole(history, condition);
    if split == Split::CellsWithoutSkew {
        whole.skew = Ticks::ZERO;
    }
    if whole.cells <= 1 {
        return vec![whole];
    }
    let groups =
        if split == Split::Eras { whole.eras() } else { (0..whole.cells as u32).collect() };
    let count = groups.iter().max().map_or(0, |&last| last as usize + 1);
    if count == 1 {
        return vec![whole];
    }
    let mut sizes = vec![0; count];
    for event in &whole.events {
        sizes[groups[event.cell as usize] as usize] += 1;
    }
    let empty = |size| Part { events: Vec::with_capacity(size), cells: 0, ..whole };
    let mut parts: Vec<_> = sizes.into_iter().map(empty).collect();
    let mut renumbered = Vec::with_capacity(groups.len());
    for &group in &groups {
        renumbered.push(parts[group as usize].cells as u32);
        parts[group as usize].cells += 1;
    }
    for event in &whole.events {
        let cell = event.cell as usize;
        parts[groups[cell] as usize].events.push(Event { cell: renumbered[cell], ..*event });
    }
    parts
}
