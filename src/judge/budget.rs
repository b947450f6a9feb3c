//! The time, memory and cores that a check may use.

use std::time::{Duration, Instant};

use rayon::prelude::*;

use crate::check::{Resources, Shortage};
use crate::machine::Model;
use crate::replay::{self, Exhausted, Replay, Trace};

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

    /// Replays a trace within these limits, or says which one ran out.
    pub fn replay(self, trace: &Trace, model: Model) -> Result<Replay, Shortage> {
        let mut running = Running { deadline: Instant::now() + self.time, budget: self };
        replay::replay(trace, model, &mut running).map_err(|Exhausted| {
            if running.out_of_time() { Shortage::Time } else { Shortage::Memory }
        })
    }
}

struct Running {
    budget: Budget,
    deadline: Instant,
}

impl replay::Budget for Running {
    fn spend(&mut self, bytes: usize) -> Result<(), Exhausted> {
        if bytes > self.budget.memory || self.out_of_time() { Err(Exhausted) } else { Ok(()) }
    }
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
