//! The time, memory and cores that a check may use.

use std::time::{Duration, Instant};

use rayon::prelude::*;

use crate::check::Resources;

/// The limits for one history under one condition.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub time: Duration,
    /// Bytes for a search's tables, beside the history itself.
    pub memory: usize,
    /// Whether independent parts may be checked on all cores.
    pub parallel: bool,
}

impl Budget {
    pub const DEFAULT: Self =
        Self { time: Duration::from_secs(30), memory: 2 << 30, parallel: true };

    /// Starts the clock.
    pub fn start(self) -> impl Resources {
        Running { deadline: Instant::now() + self.time, budget: self }
    }
}

struct Running {
    budget: Budget,
    deadline: Instant,
}

impl Resources for Running {
    fn out_of_time(&self) -> bool {
        Instant::now() >= self.deadline
    }

    fn memory(&self) -> usize {
        self.budget.memory
    }

    fn for_each(&self, count: usize, job: &(dyn Fn(usize) + Sync)) {
        if self.budget.parallel {
            (0..count).into_par_iter().for_each(job)
        } else {
            (0..count).for_each(job)
        }
    }
}
