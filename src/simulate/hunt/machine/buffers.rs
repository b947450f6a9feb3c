//! Store buffers that let the processor run every instruction as it is.
//!
//! Memory always holds the running thread's view. For that thread, an entry holds the bytes that
//! its store overwrote. For every other thread, it holds the bytes to be stored. A switch swaps
//! one thread's entries out of memory and another's in.

use std::collections::VecDeque;
use std::ops::Range;

use super::super::decisions::Position;
use super::super::layout::{LINE, overlap};
use crate::base::ThreadId;
use crate::model::byte_machine::Temporality;

/// The bytes that buffers lie in front of.
pub(crate) trait Bytes {
    fn at(&mut self, range: Range<u64>) -> &mut [u8];
}

/// A store within one line.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub position: Position,
    pub range: Range<u64>,
    pub temporality: Temporality,
    /// How many `sfence`s its thread had passed.
    epoch: u32,
    bytes: [u8; LINE as usize],
}

impl Entry {
    fn bytes(&mut self) -> &mut [u8] {
        &mut self.bytes[..(self.range.end - self.range.start) as usize]
    }

    fn swap(&mut self, memory: &mut impl Bytes) {
        memory.at(self.range.clone()).swap_with_slice(self.bytes());
    }

    fn must_follow(&self, older: &Self) -> bool {
        self.epoch != older.epoch
            || overlap(&self.range, &older.range)
            || [self.temporality, older.temporality] == [Temporality::Ordinary; 2]
    }
}

#[derive(Default)]
struct Buffer {
    /// Oldest first.
    entries: VecDeque<Entry>,
    epoch: u32,
}

pub(crate) struct Buffers {
    buffers: Vec<Buffer>,
    current: ThreadId,
    /// The threads whose buffers are not empty.
    holders: Vec<ThreadId>,
}

impl Buffers {
    pub fn new(threads: usize) -> Self {
        let buffers = std::iter::repeat_with(Buffer::default).take(threads).collect();
        Self { buffers, current: ThreadId(0), holders: Vec::new() }
    }

    /// Forgets every store, and makes the first thread current.
    pub fn reset(&mut self) {
        self.holders.drain(..).for_each(|it| self.buffers[it.index()].entries.clear());
        self.current = ThreadId(0);
    }

    pub fn current(&self) -> ThreadId {
        self.current
    }

    pub fn holders(&self) -> &[ThreadId] {
        &self.holders
    }

    pub fn entries(&self, thread: ThreadId) -> &VecDeque<Entry> {
        &self.buffers[thread.index()].entries
    }

    /// Buffers the store that the current thread is about to make to memory.
    pub fn push(
        &mut self,
        memory: &mut impl Bytes,
        position: Position,
        range: Range<u64>,
        temporality: Temporality,
    ) {
        let buffer = &mut self.buffers[self.current.index()];
        if buffer.entries.is_empty() {
            self.holders.push(self.current);
        }
        let (epoch, bytes) = (buffer.epoch, [0; LINE as usize]);
        let mut entry = Entry { position, range: range.clone(), temporality, epoch, bytes };
        entry.bytes().copy_from_slice(memory.at(range));
        buffer.entries.push_back(entry);
    }

    /// `sfence` by the current thread.
    pub fn fence_stores(&mut self) {
        let buffer = &mut self.buffers[self.current.index()];
        buffer.epoch = buffer.epoch.wrapping_add(1);
    }

    pub fn switch(&mut self, memory: &mut impl Bytes, thread: ThreadId) {
        self.hide(memory);
        self.current = thread;
        self.show(memory);
    }

    /// Commits the thread's entry at `index`, after every older one that it cannot pass.
    /// `committed` is told of each, with the index that it had by then.
    pub fn commit(
        &mut self,
        memory: &mut impl Bytes,
        thread: ThreadId,
        index: usize,
        committed: &mut dyn FnMut(usize, &Entry),
    ) {
        self.hide(memory);
        let entries = &mut self.buffers[thread.index()].entries;
        let ordinary = |entry: &Entry| entry.temporality == Temporality::Ordinary;
        let mut due = Vec::new();
        if !entries.range(..=index).all(ordinary) {
            due.push(index);
            for older in (0..index).rev() {
                if due.iter().rev().any(|&later| entries[later].must_follow(&entries[older])) {
                    due.push(older);
                }
            }
        }
        for done in 0..if due.is_empty() { index + 1 } else { due.len() } {
            let index = due.pop().map_or(0, |index| index - done);
            if let Some(mut entry) = entries.remove(index) {
                entry.swap(memory);
                committed(index, &entry);
            }
        }
        if entries.is_empty() {
            self.holders.retain(|&holder| holder != thread);
        }
        self.show(memory);
    }

    /// Commits all of the thread's entries, oldest first. `committed` is as for `commit`.
    pub fn drain(
        &mut self,
        memory: &mut impl Bytes,
        thread: ThreadId,
        committed: &mut dyn FnMut(usize, &Entry),
    ) {
        // The current thread's stores are in memory already.
        let foreign = thread != self.current;
        if foreign {
            self.hide(memory);
        }
        for mut entry in self.buffers[thread.index()].entries.drain(..) {
            if foreign {
                entry.swap(memory);
            }
            committed(0, &entry);
        }
        self.holders.retain(|&holder| holder != thread);
        if foreign {
            self.show(memory);
        }
    }

    fn hide(&mut self, memory: &mut impl Bytes) {
        let entries = &mut self.buffers[self.current.index()].entries;
        entries.iter_mut().rev().for_each(|entry| entry.swap(memory));
    }

    fn show(&mut self, memory: &mut impl Bytes) {
        let entries = &mut self.buffers[self.current.index()].entries;
        entries.iter_mut().for_each(|entry| entry.swap(memory));
    }
}

#[cfg(test)]
mod tests {
    use super::super::super::layout::by_line;
    use super::*;
    use crate::model::byte_machine::ByteMachine;

    impl Bytes for Vec<u8> {
        fn at(&mut self, range: Range<u64>) -> &mut [u8] {
            &mut self[range.start as usize..range.end as usize]
        }
    }

    #[test]
    fn every_thread_sees_what_the_reference_machine_shows_it() {
        let mut passes = 0;
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut memory, mut buffers) = (vec![0; 192], Buffers::new(3));
            let mut reference = ByteMachine::default();
            for _ in 0..300 {
                let (me, any) = (buffers.current(), ThreadId(random.u32(..3)));
                let held = buffers.entries(any).len();
                let mut flush = |index, _: &Entry| {
                    passes += usize::from(index > 0);
                    assert!(reference.flush(any, index), "seed {seed}");
                };
                match random.u8(..12) {
                    0..3 => buffers.switch(&mut memory, any),
                    3 => buffers.drain(&mut memory, any, &mut flush),
                    4..6 if held > 0 => {
                        buffers.commit(&mut memory, any, random.usize(..held), &mut flush);
                    }
                    6 => {
                        buffers.fence_stores();
                        reference.fence_stores(me);
                    }
                    _ => {
                        let start = random.u64(40..140);
                        let range = start..start + (1 << random.u8(..6));
                        let weak = random.u8(..4) == 0;
                        let kind = [Temporality::Ordinary, Temporality::NonTemporal][weak as usize];
                        for part in by_line(range.clone()) {
                            buffers.push(&mut memory, Position(0), part, kind);
                        }
                        random.fill(memory.at(range.clone()));
                        reference.store(me, start, memory.at(range), kind);
                    }
                }
                let mut expected = vec![0; memory.len()];
                reference.load(buffers.current(), 0, &mut expected);
                assert_eq!(memory, expected, "seed {seed}");
                assert_eq!(buffers.holders().contains(&any), !reference.is_drained(any));
            }
        }
        assert!(passes > 100, "only {passes} stores passed an older one");
    }
}
