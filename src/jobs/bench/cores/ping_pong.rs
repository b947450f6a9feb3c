//! Two threads pass a cache line back and forth, each with a plain store that the other awaits.

use crossbeam_utils::CachePadded;
use tsotrace_asm::{Bare, Memory, Word};

use crate::base::{CpuId, Result, ThreadId, Ticks};
use crate::hardware::host::{SpinBarrier, TickRate, on_cpus};
use crate::jobs::bench::statistics::midmean;

/// The one-way trips of one line between two stamps.
pub(super) const STROKES: u64 = 32;
/// Latency depends on the cache slice that a line's address falls in, so a sample covers many.
const RALLIES: usize = 64;
const LINES: usize = 4096;
/// A sample ends early after this long, which happens only if the threads seldom run at once.
const PATIENCE_NS: f64 = 1e8;

/// The lines to play with.
pub(super) struct SharedLines(Vec<CachePadded<Word>>);

impl SharedLines {
    pub fn new() -> Self {
        Self((0..LINES).map(|_| CachePadded::default()).collect())
    }

    /// The typical ticks that [`STROKES`] one-way trips take, with the stamps' overhead.
    pub fn rally_ticks(&self, mut pair: [CpuId; 2]) -> Result<f64> {
        let lines = &self.0[fastrand::usize(..LINES - RALLIES)..][..RALLIES];
        lines.iter().for_each(|line| Bare.store(line, 0));
        let patience = Ticks((PATIENCE_NS * TickRate::of_host().0) as u64);
        fastrand::shuffle(&mut pair);
        let mut times = on_cpus(&pair, |thread, barrier| match thread {
            ThreadId(0) => serve(lines, barrier, patience),
            _ => {
                answer(lines, barrier);
                Vec::new()
            }
        })?;
        Ok(midmean(&mut times[0]))
    }
}

/// Stores odd numbers, and times at least one rally.
fn serve(lines: &[CachePadded<Word>], barrier: &SpinBarrier, patience: Ticks) -> Vec<f64> {
    let round_trip = |line: &Word, stroke: u64| {
        Bare.store(line, stroke);
        awaits(line, stroke + 1, barrier);
    };
    let (mut times, begun) = (Vec::with_capacity(lines.len()), Ticks::now());
    for line in lines {
        // The first trip fetches the line from wherever it was.
        round_trip(line, 1);
        let start = Ticks::now();
        (3..3 + STROKES).step_by(2).for_each(|stroke| round_trip(line, stroke));
        times.push((Ticks::now() - start).0 as f64);
        if start - begun > patience {
            break;
        }
    }
    barrier.abandon();
    times
}

/// Answers each odd number with the next even one.
fn answer(lines: &[CachePadded<Word>], barrier: &SpinBarrier) {
    for line in lines {
        for stroke in (1..3 + STROKES).step_by(2) {
            if !awaits(line, stroke, barrier) {
                return;
            }
            Bare.store(line, stroke + 1);
        }
    }
}

/// Whether `value` came before the other thread left. There is no `pause` here, because on some
/// processors one takes as long as the trip.
#[inline(always)]
fn awaits(line: &Word, value: u64, barrier: &SpinBarrier) -> bool {
    while Bare.load(line) != value {
        if barrier.is_abandoned() {
            return false;
        }
    }
    true
}

/// The typical ticks between two stamps with nothing between them.
pub(super) fn stamp_ticks(cpu: CpuId) -> Result<f64> {
    let gap = |_| {
        let start = Ticks::now();
        (Ticks::now() - start).0 as f64
    };
    Ok(on_cpus(&[cpu], |_, _| midmean(&mut std::array::from_fn::<_, RALLIES, _>(gap)))?[0])
}
