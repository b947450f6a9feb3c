//! Whether a set of CPUs, and their clocks, lasted through a stretch.
//!
//! The harness notices clocks that disagree with each other or run backwards within a round. This
//! adds clocks that all jump together, as after a suspend or a migration, and covers litmus tests.

use std::time::{Duration, Instant};

use crate::base::{CpuId, Result, Ticks, bail};
use crate::hardware::host::{TickRate, on_cpus};

/// A time daemon that is correcting the kernel's clock may change its rate by a tenth.
const DRIFT: f64 = 0.15;
const SLACK: Duration = Duration::from_millis(5);

/// A CPU's counter, between two readings of the kernel's clock. The thread may be stopped for any
/// length of time in between, which widens the bounds and raises no alarm.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    before: Instant,
    ticks: Ticks,
    after: Instant,
}

/// Fails if a CPU has gone since `start` was read, or a counter has strayed from `rate`.
pub(super) fn confirm(cpus: &[CpuId], start: &[Reading], rate: Option<TickRate>) -> Result<()> {
    for ((cpu, &start), end) in cpus.iter().zip(start).zip(read(cpus)?) {
        if rate.is_some_and(|rate| jumped(start, end, rate)) {
            bail!("the time-stamp counter of CPU {cpu} jumped, as after a suspend or a migration");
        }
    }
    Ok(())
}

pub(super) fn read(cpus: &[CpuId]) -> Result<Vec<Reading>> {
    on_cpus(cpus, |_, _| Reading {
        before: Instant::now(),
        ticks: Ticks::now(),
        after: Instant::now(),
    })
}

fn jumped(start: Reading, end: Reading, rate: TickRate) -> bool {
    let counted = rate.nanoseconds((end.ticks - start.ticks).0 as f64) / 1e9;
    let least = (end.before - start.after).saturating_sub(SLACK).as_secs_f64() * (1.0 - DRIFT);
    let most = (end.after - start.before + SLACK).as_secs_f64() * (1.0 + DRIFT);
    end.ticks < start.ticks || !(least..=most).contains(&counted)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether a jump is seen between two readings, each a window of milliseconds and a count.
    fn jump_seen(readings: [(u64, u64, u64); 2]) -> bool {
        let origin = Instant::now();
        let [start, end] = readings.map(|(before, ticks, after)| Reading {
            before: origin + Duration::from_millis(before),
            ticks: Ticks(ticks * 2_000_000),
            after: origin + Duration::from_millis(after),
        });
        jumped(start, end, TickRate(2.0))
    }

    #[test]
    fn a_counter_that_leaps_stalls_or_restarts_has_jumped() {
        for ticks in [9000, 5300, 4000, 0] {
            assert!(jump_seen([(0, 5000, 0), (1000, ticks, 1000)]), "{ticks}");
        }
    }

    #[test]
    fn slewing_and_a_thread_that_was_stopped_while_reading_are_no_jump() {
        assert!(!jump_seen([(0, 5000, 0), (1000, 6000, 1000)]));
        assert!(!jump_seen([(0, 5000, 0), (1000, 6100, 1000)]));
        assert!(!jump_seen([(0, 5000, 60_000), (61_000, 66_000, 61_000)]));
        assert!(!jump_seen([(0, 5000, 0), (1000, 66_000, 61_000)]));
    }
}
