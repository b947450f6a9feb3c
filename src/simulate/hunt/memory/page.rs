//! What is known of one page that the program has touched.

use super::super::layout::{LINE, MAX_THREADS, PAGE};
use super::regions::Protection;
use crate::base::ThreadId;

pub(super) const LINES: usize = (PAGE / LINE) as usize;

/// Who has used a cache line, over all executions so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sharing {
    Untouched,
    ReadBy(u16),
    WrittenBy(u16),
    ReadByMany,
    /// Written, and used by more than one thread.
    Shared,
    /// Shared, with a word that threads have been seen to race on.
    Contended,
    /// Contended, but treated as one thread's own until another wants it.
    LentTo(u16),
}

/// How a shared line has been used lately in this execution.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Traffic {
    pub thread: u16,
    /// Accesses in a row by that thread.
    pub streak: u8,
    /// How often the line has gone from one thread to another.
    pub handovers: u8,
}

pub(super) struct Page {
    pub address: u64,
    pub protection: Protection,
    /// A bit for each line that some execution has written since the snapshot.
    pub dirty: u64,
    /// A bit for each line that is not `Untouched`.
    pub used: u64,
    /// The contents at the snapshot, if the page is dirty and they were not all zeros.
    pub original: Option<Box<[u8]>>,
    pub sharing: [Sharing; LINES],
    /// Empty until lines are lent.
    pub traffic: Vec<Traffic>,
}

impl Page {
    pub fn new(address: u64, protection: Protection) -> Self {
        Self {
            address,
            protection,
            dirty: 0,
            used: 0,
            original: None,
            sharing: [Sharing::Untouched; LINES],
            traffic: Vec::new(),
        }
    }

    /// The tags that let translated code load from a line, and store to it, without asking.
    pub fn tags(&self, line: usize) -> [u16; 2] {
        let of = |thread: u16| tag(ThreadId(thread.into())) | UNSHARED | UNCONTENDED;
        let (load, store) = match self.sharing[line] {
            Sharing::Untouched => (0, 0),
            Sharing::Contended => (UNCONTENDED - 1, UNCONTENDED - 1),
            Sharing::Shared => (!UNSHARED, !UNSHARED),
            Sharing::ReadBy(thread) => (of(thread), 0),
            Sharing::ReadByMany => (u16::MAX, 0),
            Sharing::WrittenBy(thread) | Sharing::LentTo(thread) => (of(thread), of(thread)),
        };
        [
            if self.protection.reads() { load } else { 0 },
            if self.protection.writes() { store } else { 0 },
        ]
    }
}

/// The bits of a tag that say that no other thread can tell when the line is used, and that no
/// race on it has been seen.
pub(crate) const UNSHARED: u16 = 1 << 15;
pub(crate) const UNCONTENDED: u16 = 1 << 14;

/// The bits that a line's tag must have for `thread` to use it freely. Every thread has six, so
/// that no thread's bits include another's.
pub(crate) fn tag(thread: ThreadId) -> u16 {
    static TAGS: [u16; MAX_THREADS] = {
        let mut tags = [0; MAX_THREADS];
        let (mut found, mut candidate) = (0, 0u16);
        while found < MAX_THREADS {
            assert!(candidate < UNCONTENDED);
            if candidate.count_ones() == 6 {
                tags[found] = candidate;
                found += 1;
            }
            candidate += 1;
        }
        tags
    };
    TAGS[thread.index()]
}

/// The places of the set bits.
pub(super) fn bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (mask != 0).then_some(mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        bit
    })
}
