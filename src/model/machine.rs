//! The store-buffer machine: one memory, and a buffer of stores for each thread.

use std::fmt;

use crate::base::ThreadId;

/// Which buffered stores may reach memory, and when. Each allows all that the one before it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Model {
    /// Sequential consistency: a store goes straight to memory.
    Sc,
    /// Total store order: each buffer flushes oldest first.
    Tso,
    /// Partial store order: stores keep their order only within one location.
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

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|model| model.name().eq_ignore_ascii_case(name))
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
    buffers: Vec<Vec<Store<V>>>,
}

impl<V: Copy> Machine<V> {
    pub fn new(model: Model, threads: usize, memory: Vec<V>) -> Self {
        Self { model, memory, buffers: vec![Vec::new(); threads] }
    }

    pub fn memory(&self) -> &[V] {
        &self.memory
    }

    pub fn buffer(&self, thread: ThreadId) -> &[Store<V>] {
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
            Model::Tso | Model::Pso => self.buffers[thread.index()].push(Store { location, value }),
        }
    }

    /// Whether the thread may pass a full fence.
    pub fn is_drained(&self, thread: ThreadId) -> bool {
        self.buffer(thread).is_empty()
    }

    /// Whether the thread may run a locked instruction on `location`. Under PSO it waits only
    /// for its stores to that location.
    pub fn may_lock(&self, thread: ThreadId, location: Location) -> bool {
        match self.model {
            Model::Sc | Model::Tso => self.is_drained(thread),
            Model::Pso => self.buffer(thread).iter().all(|store| store.location != location),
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
        let reach = if self.model == Model::Pso { buffer.len() } else { 1 };
        buffer.iter().enumerate().take(reach).filter_map(|(index, store)| {
            let oldest = buffer[..index].iter().all(|older| older.location != store.location);
            oldest.then_some(store.location)
        })
    }

    /// Moves the thread's oldest store to `location` into memory and returns its value, or
    /// `None` if the model does not allow that now.
    pub fn flush(&mut self, thread: ThreadId, location: Location) -> Option<V> {
        let buffer = &mut self.buffers[thread.index()];
        let index = buffer.iter().position(|store| store.location == location)?;
        if index > 0 && self.model != Model::Pso {
            return None;
        }
        let value = buffer.remove(index).value;
        self.memory[location.index()] = value;
        Some(value)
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
}
