//! Conditions as automata that watch an execution.
//!
//! A [`Rule`] folds the history so far into all that the rest of it can depend on. That summary is
//! part of the searched state, so executions with different histories still merge, and a violation
//! is caught at the step that causes it.

mod abstract_code;
mod axiomatic;
mod library;
mod outcomes;
mod segments;
mod sequential;

use std::hash::Hash;

use rustc_hash::FxHashMap;

pub(super) use abstract_code::AbstractCode;
pub(super) use axiomatic::{Axiomatic, Histories, Purpose};
pub(super) use library::{Library, Semantics};
pub(super) use outcomes::Outcomes;
pub(super) use segments::{Order, Segments};
pub(super) use sequential::Sequential;

use super::{Halt, Interned, intern};
use crate::base::ThreadId;
use crate::model::machine::Location;
use crate::model::object::Call;
use crate::model::reply::Reply;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Event {
    Call(ThreadId, Call),
    Return(ThreadId, Reply),
    /// The oldest call marker leaves the thread's buffer.
    FlushCall(ThreadId),
    /// The oldest return marker does.
    FlushReturn(ThreadId),
    Touch(ThreadId, Touch),
    /// The two threads trade names.
    Swap([ThreadId; 2]),
    /// The history may end here, with no call running and the buffers empty.
    Rest,
    /// The history may end here, with the buffers empty and calls that never return.
    Stuck,
}

impl Event {
    /// What [`Swap`](Self::Swap) makes of `thread`.
    pub fn rename([left, right]: [ThreadId; 2], thread: ThreadId) -> ThreadId {
        match thread {
            _ if thread == left => right,
            _ if thread == right => left,
            _ => thread,
        }
    }
}

/// An access, without its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Touch {
    Load(Location),
    Store(Location),
    Flush(Location),
    Locked { location: Location, writes: bool },
    Fence,
}

/// The events that a rule wants, beyond those that all get.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Needs {
    pub call_markers: bool,
    pub accesses: bool,
    /// The rule tells threads apart, so it never gets [`Event::Swap`].
    pub identities: bool,
}

pub(super) trait Rule {
    type Summary: Clone + Eq + Hash;

    fn needs(&self) -> Needs {
        Needs::default()
    }

    fn start(&mut self) -> Self::Summary;

    /// Brings `summary` up to date, or fails with [`Halt::Violation`].
    fn observe(&mut self, summary: &mut Self::Summary, event: Event) -> Result<(), Halt>;

    /// How many of the thread's finished calls need an [`Event::FlushReturn`]. If a return does
    /// not raise this, the call's markers no longer matter, and are dropped.
    fn awaited(&self, _summary: &Self::Summary, _thread: ThreadId) -> usize {
        0
    }

    /// Roughly what `summary` holds on the heap.
    fn weight(summary: &Self::Summary) -> usize;

    /// The size of the rule's own tables.
    fn bytes(&self) -> usize {
        0
    }
}

/// A summary's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct SummaryId(u32);

impl SummaryId {
    pub const START: Self = Self(0);
}

/// A [`Rule`] with its summaries numbered.
pub(super) trait Monitor {
    fn needs(&self) -> Needs;
    fn observe(&mut self, watch: SummaryId, event: Event) -> Result<SummaryId, Halt>;
    fn awaited(&self, watch: SummaryId, thread: ThreadId) -> usize;
    fn bytes(&self) -> usize;
}

/// Asks the rule about each summary and event only once.
pub(super) struct Memoised<R: Rule> {
    pub rule: R,
    summaries: Interned<R::Summary>,
    events: Interned<Event>,
    transitions: FxHashMap<(SummaryId, u32), SummaryId>,
    weight: usize,
}

impl<R: Rule> Memoised<R> {
    pub fn new(mut rule: R) -> Self {
        let summaries = [rule.start()].into_iter().collect();
        let (events, transitions) = Default::default();
        Self { rule, summaries, events, transitions, weight: 0 }
    }
}

impl<R: Rule> Monitor for Memoised<R> {
    fn needs(&self) -> Needs {
        self.rule.needs()
    }

    fn observe(&mut self, watch: SummaryId, event: Event) -> Result<SummaryId, Halt> {
        let key = (watch, intern(&mut self.events, event));
        if let Some(&next) = self.transitions.get(&key) {
            return Ok(next);
        }
        let mut summary = self.summaries[watch.0 as usize].clone();
        self.rule.observe(&mut summary, event)?;
        let (known, weight) = (self.summaries.len(), R::weight(&summary));
        let next = SummaryId(intern(&mut self.summaries, summary));
        if self.summaries.len() > known {
            self.weight += weight + 2 * size_of::<R::Summary>() + 64;
        }
        self.transitions.insert(key, next);
        Ok(next)
    }

    fn awaited(&self, watch: SummaryId, thread: ThreadId) -> usize {
        self.rule.awaited(&self.summaries[watch.0 as usize], thread)
    }

    fn bytes(&self) -> usize {
        self.weight + self.transitions.len() * 32 + self.rule.bytes()
    }
}
