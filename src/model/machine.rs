//! The store-buffer machine: one memory, and a buffer of stores for each thread.

use std::collections::VecDeque;
use std::fmt;

use serde::{Deserialize, Serialize};
use tsotrace_asm::Fence;

use super::trace::Action;
use crate::base::text::choose;
use crate::base::{Result, ThreadId};

/// Which buffered stores may reach memory, and when. Each allows all that the one before it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Model {
    /// Sequential consistency: a store goes straight to memory.
    Sc,
    /// Total store order: each buffer flushes oldest first.
    Tso,
    /// Partial store order: stores keep their order only within one location, or across an
    /// `sfence`.
    Pso,
}

impl Model {
    pub const ALL: [Self; 3] = [Self::Sc, Self::Tso, Self::Pso];

    /// As flags and JSON spell it. `Display` gives the name for prose.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sc => "sc",
            Self::Tso => "tso",
            Self::Pso => "pso",
        }
    }

    pub fn named(name: &str) -> Result<Self> {
        choose("model", &name.to_ascii_lowercase(), &Self::ALL, Self::name)
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.name().to_ascii_uppercase())
    }
}

/// An index into the machine's memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Location(pub u32);

impl Location {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A store that waits in a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Store<V> {
    pub location: Location,
    pub value: V,
}

/// The machine's whole state. It has no program: its user decides which thread does what next.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Machine<V = u64> {
    model: Model,
    memory: Vec<V>,
    /// Oldest store first.
    buffers: Vec<VecDeque<Store<V>>>,
    /// For each `sfence` that still orders something, how many buffered stores are ahead of it.
    sfences: Vec<Vec<usize>>,
}

impl<V: Copy> Machine<V> {
    pub fn new(model: Model, threads: usize, memory: Vec<V>) -> Self {
        Self {
            model,
            memory,
            buffers: vec![VecDeque::new(); threads],
            sfences: vec![Vec::new(); threads],
        }
    }

    pub fn memory(&self) -> &[V] {
        &self.memory
    }

    pub fn buffer(&self, thread: ThreadId) -> &VecDeque<Store<V>> {
        &self.buffers[thread.index()]
    }

    /// The thread's newest buffered value for `location`, or else the one in memory.
    pub fn load(&self, thread: ThreadId, location: Location) -> V {
        let forwarded = self.buffer(thread).iter().rev().find(|store| store.location == location);
        forwarded.map_or(self.memory[location.index()], |store| store.value)
    }

    pub fn store(&mut self, thread: ThreadId, location: Location, value: V) {
        match self.model {
            Model::Sc => self.memory[location.index()] = value,
            Model::Tso | Model::Pso => {
                self.buffers[thread.index()].push_back(Store { location, value })
            }
        }
    }

    /// Whether the thread may pass a full fence.
    pub fn is_drained(&self, thread: ThreadId) -> bool {
        self.buffer(thread).is_empty()
    }

    /// Passes a fence, unless it has to wait for the buffer. An `sfence` never waits: it holds
    /// later stores and locked instructions behind earlier stores, which matters only under PSO.
    pub fn fence(&mut self, thread: ThreadId, fence: Fence) -> bool {
        let (ahead, sfences) = (self.buffer(thread).len(), &mut self.sfences[thread.index()]);
        if fence == Fence::Sfence
            && self.model == Model::Pso
            && ahead > *sfences.last().unwrap_or(&0)
        {
            sfences.push(ahead);
        }
        !fence.drains() || ahead == 0
    }

    /// Whether the thread may run a locked instruction on `location`. Under PSO it waits only
    /// for its stores to that location, and for those ahead of an `sfence`.
    pub fn may_lock(&self, thread: ThreadId, location: Location) -> bool {
        match self.model {
            Model::Sc | Model::Tso => self.is_drained(thread),
            Model::Pso => {
                self.sfences[thread.index()].is_empty()
                    && self.buffer(thread).iter().all(|store| store.location != location)
            }
        }
    }

    /// The write of a locked instruction, which needs [`may_lock`](Self::may_lock). Returns the
    /// old value.
    pub fn exchange(&mut self, thread: ThreadId, location: Location, value: V) -> V {
        debug_assert!(self.may_lock(thread, location));
        std::mem::replace(&mut self.memory[location.index()], value)
    }

    /// The locations to which the thread's buffer may flush a store now.
    #[cfg(test)]
    pub fn flushable(&self, thread: ThreadId) -> impl Iterator<Item = Location> {
        let buffer = self.buffer(thread);
        buffer.iter().enumerate().take(self.reach(thread)).filter_map(|(index, store)| {
            let oldest = buffer.range(..index).all(|older| older.location != store.location);
            oldest.then_some(store.location)
        })
    }

    /// Moves the thread's oldest store to `location` into memory and returns its value, or
    /// `None` if the model does not allow that now.
    pub fn flush(&mut self, thread: ThreadId, location: Location) -> Option<V> {
        let reach = self.reach(thread);
        let (buffer, sfences) =
            (&mut self.buffers[thread.index()], &mut self.sfences[thread.index()]);
        let index = buffer.iter().take(reach).position(|store| store.location == location)?;
        sfences.iter_mut().for_each(|ahead| *ahead -= 1);
        sfences.retain(|&ahead| ahead > 0);
        let value = buffer.remove(index)?.value;
        self.memory[location.index()] = value;
        Some(value)
    }

    /// How many of the thread's oldest stores may be the next to leave.
    fn reach(&self, thread: ThreadId) -> usize {
        match self.model {
            Model::Sc | Model::Tso => 1,
            Model::Pso => self.sfences[thread.index()].first().copied().unwrap_or(usize::MAX),
        }
    }
}

impl Machine {
    /// Takes the action, if the thread may now and would read what the action says. Otherwise
    /// nothing changes. A `movnti` is an ordinary store here.
    pub fn run(&mut self, thread: ThreadId, action: Action) -> bool {
        if action.read().is_some_and(|(location, value)| self.load(thread, location) != value) {
            return false;
        }
        match action {
            Action::Load { .. } => {}
            Action::Store { location, value, .. } => self.store(thread, location, value),
            Action::Locked { location, .. } if !self.may_lock(thread, location) => return false,
            Action::Locked { location, new, .. } => _ = self.exchange(thread, location, new),
            Action::Fence(fence) => return self.fence(thread, fence),
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WRITER: ThreadId = ThreadId(0);
    const READER: ThreadId = ThreadId(1);
    const X: Location = Location(0);
    const Y: Location = Location(1);

    fn after_three_stores(model: Model) -> Machine {
        let mut machine = Machine::new(model, 2, vec![0; 3]);
        machine.store(WRITER, X, 1);
        machine.store(WRITER, Y, 2);
        machine.store(WRITER, X, 3);
        machine
    }

    #[test]
    fn sc_buffers_nothing() {
        let machine = after_three_stores(Model::Sc);
        assert_eq!(machine.memory(), [3, 2, 0]);
        assert!(machine.is_drained(WRITER));
    }

    #[test]
    fn tso_forwards_the_newest_store_and_flushes_the_oldest() {
        let mut machine = after_three_stores(Model::Tso);
        assert_eq!((machine.load(WRITER, X), machine.load(READER, X)), (3, 0));
        assert_eq!(machine.flushable(WRITER).collect::<Vec<_>>(), [X]);
        assert_eq!(machine.flush(WRITER, Y), None);
        assert_eq!(machine.flush(WRITER, X), Some(1));
        assert!(!machine.may_lock(WRITER, Location(2)));
        assert_eq!(machine.exchange(READER, X, 9), 1);
    }

    #[test]
    fn pso_orders_stores_only_within_a_location() {
        let mut machine = after_three_stores(Model::Pso);
        assert_eq!(machine.flushable(WRITER).collect::<Vec<_>>(), [X, Y]);
        assert_eq!(machine.flush(WRITER, Y), Some(2));
        assert!(machine.may_lock(WRITER, Y) && !machine.may_lock(WRITER, X));
    }

    #[test]
    fn sfence_holds_later_writes_behind_earlier_ones_under_pso() {
        let mut machine = Machine::new(Model::Pso, 1, vec![0; 3]);
        machine.store(WRITER, X, 1);
        assert!(machine.fence(WRITER, Fence::Sfence) && !machine.fence(WRITER, Fence::Mfence));
        machine.store(WRITER, Y, 2);
        assert_eq!(machine.flush(WRITER, Y), None);
        assert!(!machine.may_lock(WRITER, Location(2)));
        assert_eq!(machine.flush(WRITER, X), Some(1));
        assert!(machine.may_lock(WRITER, Location(2)));
        assert_eq!(machine.flush(WRITER, Y), Some(2));
    }
}
