//! The time, memory and cores that a search may use.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::{interrupt, parallel};

/// The limits for one search.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub time: Duration,
    /// Bytes for a search's tables, beside its input.
    pub memory: usize,
    /// Whether independent parts may be searched on all cores.
    pub parallel: bool,
}

impl Budget {
    pub const DEFAULT: Self =
        Self { time: Duration::from_secs(30), memory: 2 << 30, parallel: true };

    /// The longest that anything may be given. Far more would overflow a deadline.
    pub const LONGEST: Duration = Duration::from_secs(365 * 24 * 3600);

    /// Starts the clock.
    pub fn start(self) -> impl Resources {
        Running {
            deadline: Instant::now() + self.time.min(Self::LONGEST),
            budget: self,
            outlasts_interrupt: false,
        }
    }

    /// Starts the clock for explaining what has been found, which gets a moment even after Ctrl-C.
    pub fn start_explaining(self) -> impl Resources {
        let outlasts_interrupt = interrupt::requested();
        let longest = if outlasts_interrupt { Duration::from_secs(1) } else { Self::LONGEST };
        let deadline = Instant::now() + self.time.min(longest);
        Running { deadline, budget: self, outlasts_interrupt }
    }
}

/// Why a search gave up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shortage {
    /// Its time ran out, or Ctrl-C cut it short.
    Time,
    Memory,
}

impl fmt::Display for Shortage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Time => "time",
            Self::Memory => "memory",
        })
    }
}

/// A budget that is being spent. Searches have no clock or threads of their own.
pub(crate) trait Resources: Sync {
    fn out_of_time(&self) -> bool;

    /// The bytes that one search may keep in its tables.
    fn memory(&self) -> usize;

    /// Called now and then by a search whose tables hold `bytes`.
    fn spend(&self, bytes: usize) -> Result<(), Shortage> {
        if bytes > self.memory() {
            Err(Shortage::Memory)
        } else if self.out_of_time() {
            Err(Shortage::Time)
        } else {
            Ok(())
        }
    }

    /// Runs `job` for each number below `count`, in any order or all at once.
    fn for_each(&self, count: usize, job: &(dyn Fn(usize) + Sync)) {
        (0..count).for_each(job);
    }
}

/// A budget that is counted in looks at the clock, and so is the same on every machine.
pub(crate) struct Steps(AtomicU64);

impl Steps {
    pub const fn new(steps: u64) -> Self {
        Self(AtomicU64::new(steps))
    }
}

impl Resources for Steps {
    fn out_of_time(&self) -> bool {
        self.0.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_err()
    }

    fn memory(&self) -> usize {
        usize::MAX
    }
}

struct Running {
    budget: Budget,
    deadline: Instant,
    outlasts_interrupt: bool,
}

impl Resources for Running {
    fn out_of_time(&self) -> bool {
        interrupt::requested() && !self.outlasts_interrupt || Instant::now() >= self.deadline
    }

    fn memory(&self) -> usize {
        self.budget.memory
    }

    fn for_each(&self, count: usize, job: &(dyn Fn(usize) + Sync)) {
        if self.budget.parallel { parallel::for_each(count, job) } else { (0..count).for_each(job) }
    }
}
