//! What the scheduler keeps for one thread.

use super::super::decisions::Position;
use super::strategies::Point;

/// How many of a thread's latest unfenced stores are paired with each load.
const PAIRED_STORES: usize = 8;
const RECENT: usize = 32;

/// A store to a contended word, with no fence after it yet.
#[derive(Clone, Copy)]
pub(super) struct Unfenced {
    pub pc: u64,
    pub address: u64,
    pub position: Position,
    pub in_runtime: bool,
}

#[derive(Default)]
pub(super) struct Track {
    /// The kernel's id for the thread, which tells when its slot is used again.
    pub id: u32,
    /// On the clock of [`Contention`](super::contention::Contention).
    pub born: u64,
    /// Of the threads that are not parked, that with the highest runs.
    pub priority: i64,
    /// The virtual work by which it must run again.
    pub parked_until: Option<u64>,
    /// The virtual work by which it has fallen behind half of an even share of the processor.
    pub arrears: u64,
    /// Whether that had grown so far that it runs until it has caught up.
    pub catching_up: bool,
    /// The step that it is at, if that is a point.
    pub point: Option<Point>,
    /// Oldest first.
    pub unfenced: Vec<Unfenced>,
    /// Pairs whose load has passed the store from this position, since its last fence.
    pub passed: Vec<(usize, Position)>,
    /// Digests of its latest points, each with the `news` when it last came.
    recent: [(u32, u32); RECENT],
    news: u32,
}

/// How a point compares with the thread's latest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Novelty {
    New,
    Seen,
    /// Seen, with nothing new since: the thread is going round a loop and getting nowhere.
    Spin,
}

impl Track {
    /// Makes this the track of a new thread, and keeps its allocations.
    pub fn renew(&mut self, id: u32, born: u64, priority: i64) {
        self.fence();
        self.pay(u64::MAX);
        (self.id, self.born, self.priority) = (id, born, priority);
        (self.parked_until, self.point, self.recent) = (None, None, [(0, 0); RECENT]);
    }

    pub fn pay(&mut self, work: u64) {
        self.arrears = self.arrears.saturating_sub(work);
        self.catching_up &= self.arrears > 0;
    }

    pub fn fence(&mut self) {
        self.unfenced.clear();
        self.passed.clear();
    }

    pub fn note_store(&mut self, store: Unfenced) {
        self.unfenced.retain(|older| older.pc != store.pc);
        if self.unfenced.len() == PAIRED_STORES {
            self.unfenced.remove(0);
        }
        self.unfenced.push(store);
    }

    /// `value` is what the point finds in memory.
    pub fn novelty(&mut self, point: &Point, value: u64) -> Novelty {
        let mixed = point.pc ^ point.address.rotate_left(21) ^ value.rotate_left(42);
        let hash = fastrand::Rng::with_seed(mixed).u64(..);
        // Two ways, so that two points of one loop seldom evict each other.
        let (digest, first) = ((hash >> 32) as u32, hash as usize % RECENT);
        let ways = [first, first ^ 1];
        let Some(slot) = ways.into_iter().find(|&slot| self.recent[slot].0 == digest) else {
            self.news = self.news.wrapping_add(1);
            self.recent[ways[1]] = std::mem::replace(&mut self.recent[first], (digest, self.news));
            return Novelty::New;
        };
        if std::mem::replace(&mut self.recent[slot].1, self.news) != self.news {
            return Novelty::Seen;
        }
        self.news = self.news.wrapping_add(1);
        self.recent[slot].1 = self.news;
        Novelty::Spin
    }
}
