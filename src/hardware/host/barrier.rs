//! A barrier that releases its threads within one cache-line transfer of each other.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crossbeam_utils::CachePadded;

/// The barrier was abandoned: some thread will never arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Abandoned;

/// A reusable spinning barrier. It never yields: threads that share their CPUs with other work
/// can only race if one is still running when the other gets its turn.
#[derive(Debug)]
pub(crate) struct SpinBarrier {
    threads: u64,
    /// Arrivals so far, over all uses.
    arrivals: CachePadded<AtomicU64>,
    abandoned: CachePadded<AtomicBool>,
}

impl SpinBarrier {
    pub fn new(threads: usize) -> Self {
        Self {
            threads: threads as u64,
            arrivals: Default::default(),
            abandoned: Default::default(),
        }
    }

    /// Waits for the other threads. Arriving is a locked instruction, so it drains the buffer.
    pub fn wait(&self) -> Result<(), Abandoned> {
        let arrival = self.arrivals.fetch_add(1, Ordering::AcqRel);
        let complete = (arrival / self.threads + 1) * self.threads;
        while self.arrivals.load(Ordering::Acquire) < complete {
            if self.is_abandoned() {
                return Err(Abandoned);
            }
            tsotrace_asm::pause();
        }
        Ok(())
    }

    /// Ends every wait, now and later, that would otherwise block.
    pub fn abandon(&self) {
        self.abandoned.store(true, Ordering::Release);
    }

    #[inline(always)]
    pub fn is_abandoned(&self) -> bool {
        self.abandoned.load(Ordering::Acquire)
    }
}
