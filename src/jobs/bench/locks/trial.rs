//! Runs a workload on pinned threads for a few milliseconds.
//!
//! Stamps slow a loop down and thin out its contention, so a trial has two bouts: a bare one for
//! throughput and fairness, and a stamped one for latency.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use crate::base::{CpuId, Error, Result, ThreadId, Ticks};
use crate::hardware::host::{Abandoned, SpinBarrier, TickRate, on_cpus};

const BOUT_NS: f64 = 1e6;
/// Operations between two looks at the stop flag, and between two looks at the clock.
const BURST: usize = 8;
const STRETCH: usize = 512;
/// The most operations that one thread stamps in a bout.
const MAX_STAMPED: usize = 8192;

/// A shared object, and the operation that threads repeat on it.
pub(super) trait Workload: Send + Sync {
    /// The most operations that each thread may run on one object.
    const LIMIT: usize = usize::MAX;

    fn new(threads: usize) -> Self;

    /// Runs the thread's operation number `index`, and returns how often it had to retry.
    fn operate(&self, thread: ThreadId, index: usize) -> u64;

    /// The threads whose operations are the subject. The others only get in their way.
    fn measured(threads: usize) -> Range<usize> {
        0..threads
    }

    /// The value of the counter that each operation increments, if there is one.
    fn counter(&self) -> Option<u64> {
        None
    }
}

/// What the measured threads did in one trial.
#[derive(Debug)]
pub(super) struct Trial {
    pub ticks_per_operation: f64,
    pub operations_per_tick: f64,
    pub fairness: Option<f64>,
    /// In the bare bout, as are `retries`.
    pub operations: u64,
    pub retries: u64,
    /// In ticks, with the stamps' overhead.
    pub latencies: Vec<u32>,
    pub lost_updates: Option<u64>,
}

pub(super) fn run<W: Workload>(cpus: &[CpuId]) -> Result<Trial> {
    let threads = cpus.len();
    let length = Ticks((BOUT_NS * TickRate::of_host().0) as u64);
    let [warm_up, bare, stamped] = [Ticks(length.0 / 8), length, length].map(|length| Bout::<W> {
        threads,
        length,
        object: OnceLock::new(),
        stop: Default::default(),
    });
    let outcomes = on_cpus(cpus, |thread, barrier| {
        warm_up.run(barrier, W::LIMIT, |object, index| object.operate(thread, index))?;
        let effort = bare.run(barrier, W::LIMIT, |object, index| object.operate(thread, index))?;
        // Written just before use: an operation's fence would wait for any miss on the last entry.
        let mut latencies = vec![u32::MAX; MAX_STAMPED];
        let stamps = stamped.run(barrier, W::LIMIT.min(MAX_STAMPED), |object, index| {
            let start = Ticks::now();
            let retries = object.operate(thread, index);
            latencies[index] = (Ticks::now() - start).0.try_into().unwrap_or(u32::MAX);
            retries
        })?;
        latencies.truncate(stamps.operations as usize);
        Ok((effort, latencies))
    })?;
    let outcomes: Result<(Vec<_>, Vec<_>), Abandoned> = outcomes.into_iter().collect();
    let (efforts, latencies) = outcomes.map_err(|_| Error::new("a thread ended early"))?;

    let counter = bare.object.get().and_then(|object| object.counter());
    Ok(Trial::of(&efforts[W::measured(threads)], latencies[W::measured(threads)].concat(), counter))
}

impl Trial {
    fn of(efforts: &[Effort], latencies: Vec<u32>, counter: Option<u64>) -> Self {
        let counts = || efforts.iter().map(|effort| effort.operations);
        let times = || efforts.iter().map(|effort| effort.time.0);
        let operations: u64 = counts().sum();
        let extremes = counts().min().zip(counts().max()).filter(|_| efforts.len() > 1);
        Self {
            ticks_per_operation: times().sum::<u64>() as f64 / operations as f64,
            operations_per_tick: operations as f64 / times().fold(1, u64::max) as f64,
            fairness: extremes.map(|(fewest, most)| fewest as f64 / most as f64),
            operations,
            retries: efforts.iter().map(|effort| effort.retries).sum(),
            latencies,
            lost_updates: counter.map(|counter| operations.abs_diff(counter)),
        }
    }
}

/// A fresh object, which the threads use until the first of them runs out of time or operations.
struct Bout<W> {
    threads: usize,
    length: Ticks,
    object: OnceLock<Box<CachePadded<W>>>,
    stop: CachePadded<AtomicBool>,
}

/// What one thread did in a bout.
#[derive(Clone, Copy, Debug)]
struct Effort {
    /// At least one.
    operations: u64,
    retries: u64,
    time: Ticks,
}

impl<W: Workload> Bout<W> {
    #[inline(never)]
    fn run(
        &self,
        barrier: &SpinBarrier,
        limit: usize,
        mut operate: impl FnMut(&W, usize) -> u64,
    ) -> Result<Effort, Abandoned> {
        const { assert!(W::LIMIT == usize::MAX || W::LIMIT.is_multiple_of(STRETCH)) };
        let object: &W = self.object.get_or_init(|| Box::new(W::new(self.threads).into()));
        barrier.wait()?;
        let (mut done, mut retries, start) = (0, 0, Ticks::now());
        loop {
            for offset in 0..BURST {
                retries += operate(object, done + offset);
            }
            done += BURST;
            let is_over = || done >= limit || Ticks::now() - start >= self.length;
            if self.stop.load(Relaxed) || done.is_multiple_of(STRETCH) && is_over() {
                break;
            }
        }
        let time = Ticks::now() - start;
        self.stop.store(true, Relaxed);
        Ok(Effort { operations: done as u64, retries, time })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trial_sums_up_its_threads() {
        let efforts = [(100, 7, 1000), (400, 3, 2000)].map(|(operations, retries, ticks)| Effort {
            operations,
            retries,
            time: Ticks(ticks),
        });
        let trial = Trial::of(&efforts, Vec::new(), Some(498));
        assert_eq!((trial.ticks_per_operation, trial.operations_per_tick), (6.0, 0.25));
        assert_eq!((trial.fairness, trial.retries, trial.lost_updates), (Some(0.25), 10, Some(2)));
        assert_eq!(Trial::of(&efforts[..1], Vec::new(), None).fairness, None);
    }
}
