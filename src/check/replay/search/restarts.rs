//! Shakes the search loose when it stops getting further.
//!
//! Where values repeat, one wrong guess about a read's source can take a huge number of conflicts to
//! disprove, while a few random guesses would have got past. A restart takes back the latest moves
//! and guesses at random until the run is longer than ever. The conflicts stay, so nothing is lost
//! and the search is still complete. The seed is fixed, so it is also repeatable.

use fastrand::Rng;

use super::events::Move;

// Tuned on simulated traces with three values a location. Half or double does about as well.
/// Deadlocks before a restart. It doubles every `DOUBLING` restarts, so long proofs get finished.
const PATIENCE: u64 = 64;
const DOUBLING: u64 = 8;
/// Moves taken back for each thread: this, times 1, 2, 1, 4, 1, 2, 1, 8 and so on.
const DEPTH: usize = 16;

pub(super) struct Restarts {
    threads: usize,
    /// The length of the longest run so far.
    record: usize,
    /// Restarts since the record, and deadlocks since either.
    restarts: u64,
    deadlocks: u64,
    rng: Rng,
}

impl Restarts {
    pub fn new(threads: usize) -> Self {
        Self { threads, record: 0, restarts: 0, deadlocks: 0, rng: Rng::with_seed(1) }
    }

    /// Notes a deadlock in a run of `length` moves. Returns the length to go back to, if it is
    /// time for a restart.
    pub fn after_deadlock(&mut self, length: usize) -> Option<usize> {
        if length > self.record {
            (self.record, self.restarts, self.deadlocks) = (length, 0, 0);
        }
        self.deadlocks += 1;
        if self.deadlocks <= PATIENCE << (self.restarts / DOUBLING) {
            return None;
        }
        (self.restarts, self.deadlocks) = (self.restarts + 1, 0);
        Some(length.saturating_sub((self.threads * DEPTH) << self.restarts.trailing_zeros()))
    }

    /// Which of `moves`, likeliest first, to go for in a run of `length` moves.
    pub fn choose(&mut self, moves: &[Move], length: usize) -> Option<Move> {
        if self.restarts > 0 && length <= self.record {
            self.rng.choice(moves).copied()
        } else {
            moves.first().copied()
        }
    }
}
