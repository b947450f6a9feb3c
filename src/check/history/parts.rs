//! Splits a history into parts that can be checked apart.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Condition;
use super::events::{self, Event};
use crate::base::Ticks;
use crate::model::history::{History, OpId};
use crate::model::spec::{Access, Context, Model, Timed};

/// Among this many threads, the search is about as fast as anything cleverer.
const FEW_THREADS: usize = 4;

/// A problem for a fast path or the search.
pub(super) struct Part<'h> {
    pub history: &'h History,
    pub condition: Condition,
    /// Thread by thread, in program order.
    pub events: Arc<Vec<Event<'h>>>,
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
        Self { history, condition, events: Arc::new(events), cells: cells.len(), skew }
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
    /// Each thread is through with one group, buffer and all, before any thread starts the next,
    /// so the history holds exactly when they all do.
    pub fn by_era(&self) -> Vec<Self> {
        if self.cells <= 1 {
            return self.by_cell();
        }
        let mut lives: Vec<_> =
            (0..self.cells).map(|cell| (Ticks::NEVER, Ticks::ZERO, cell)).collect();
        for event in self.events.iter() {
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
        self.regroup(&eras)
    }

    /// The history holds only if each cell does; and with no skew, exactly then, unless a
    /// thread's order (`sc`) or its buffer (`tso`) couples them.
    pub fn by_cell(&self) -> Vec<Self> {
        self.regroup(&Vec::from_iter(0..self.cells as u32))
    }

    /// A part for each group. `groups` has each cell's, numbered densely from 0.
    fn regroup(&self, groups: &[u32]) -> Vec<Self> {
        let count = groups.iter().max().map_or(1, |&last| last as usize + 1);
        if count == 1 {
            return vec![Self { events: self.events.clone(), ..*self }];
        }
        let mut sizes = vec![0; count];
        self.events.iter().for_each(|event| sizes[groups[event.cell as usize] as usize] += 1);
        let mut parts = Vec::from_iter(sizes.into_iter().map(|size| (Vec::with_capacity(size), 0)));
        let mut renumbered = Vec::with_capacity(groups.len());
        for &group in groups {
            renumbered.push(parts[group as usize].1 as u32);
            parts[group as usize].1 += 1;
        }
        for event in self.events.iter() {
            let cell = event.cell as usize;
            parts[groups[cell] as usize].0.push(Event { cell: renumbered[cell], ..*event });
        }
        let part = |(events, cells)| Self { events: Arc::new(events), cells, ..*self };
        parts.into_iter().map(part).collect()
    }
}
