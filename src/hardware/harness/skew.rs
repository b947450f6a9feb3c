//! How far the CPUs' clocks can be apart.
//!
//! A stamp sent from one CPU cannot arrive before it left. So the least time that such a message
//! seems to take, in either direction, bounds the offset between the two clocks.

use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use tsotrace_asm::{Bare, Memory, Word, stamp};

use crate::base::text::grouped;
use crate::base::{CpuId, Result, ThreadId, Ticks, interrupt};
use crate::hardware::host::{SpinBarrier, on_cpus};

/// Enough to meet the fastest case nearly always, in about a millisecond.
const EXCHANGES: u64 = 3000;

/// How long one try may take, and all tries together, when threads seldom run at the same time.
const TRY_TIME: Duration = Duration::from_millis(20);
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Skew {
    /// No two of the clocks differ by more.
    pub bound: Ticks,
    /// Why the clocks cannot be trusted, if some message arrived before it was sent.
    pub disagreement: Option<String>,
}

impl Skew {
    /// Several times what a cache line takes to cross the largest machines. A bound above this is
    /// the length of a time slice, and would excuse any stale read.
    pub const PLAUSIBLE: Ticks = Ticks(10_000);

    /// Why clean rounds with this bound prove nothing, if they do not.
    pub fn doubt(bound: Ticks) -> Option<String> {
        (bound > Self::PLAUSIBLE).then(|| {
            format!(
                "the clocks could be compared only to within {} ticks, which would excuse any stale \
                 read; the CPUs were too busy to run two threads at once, so use idle ones",
                grouped(bound.0)
            )
        })
    }

    #[cfg(any(test, feature = "cli"))]
    pub fn is_usable(&self) -> bool {
        self.disagreement.is_none() && self.bound <= Self::PLAUSIBLE
    }

    /// Measures every pair of a few CPUs. Of many, it measures each against the first, and doubles
    /// the bound to cover the other pairs.
    pub fn measure(cpus: &[CpuId]) -> Result<Self> {
        const FEW: usize = 8;
        let hubs = if cpus.len() <= FEW { cpus.len() } else { 1 };
        let (mut legs, give_up) = (Vec::new(), Instant::now() + PATIENCE);
        for (place, &a) in cpus.iter().enumerate().take(hubs) {
            for &b in cpus[place + 1..].iter().filter(|&&b| b != a) {
                let [to_a, to_b] = least_delays([a, b], give_up)?;
                legs.extend([(b, a, to_a), (a, b, to_b)]);
            }
        }
        let skew = Self::from_legs(&legs);
        Ok(Self {
            bound: if cpus.len() <= FEW { skew.bound } else { skew.bound + skew.bound },
            ..skew
        })
    }

    /// `legs` has the least delay from one CPU to another, by their own clocks.
    fn from_legs(legs: &[(CpuId, CpuId, i64)]) -> Self {
        let bound =
            Ticks(legs.iter().map(|&(_, _, delay)| delay.unsigned_abs()).max().unwrap_or(0));
        let worst =
            legs.iter().min_by_key(|&&(_, _, delay)| delay).filter(|&&(_, _, delay)| delay < 0);
        let disagreement = worst.map(|(from, to, delay)| {
            format!(
                "the clocks disagree: CPU {to} is at least {} ticks behind CPU {from}; choose --cpus \
                 on one socket, or reboot so that the kernel synchronises them",
                delay.unsigned_abs()
            )
        });
        Self { bound, disagreement }
    }
}

/// The least delay of a message to each of the two CPUs. It tries until the threads have really
/// run side by side, or it is time to `give_up`.
fn least_delays(cpus: [CpuId; 2], give_up: Instant) -> Result<[i64; 2]> {
    let (mut least, mut exchanges) = ([i64::MAX; 2], 0);
    loop {
        let (delays, count) = exchange(cpus)?;
        least = [0, 1].map(|side| least[side].min(delays[side]));
        exchanges += count;
        let is_tight = exchanges >= EXCHANGES / 10
            && least.iter().all(|&delay| delay <= Skew::PLAUSIBLE.0 as i64 / 2);
        if is_tight || Instant::now() >= give_up || interrupt::requested() {
            return Ok(least);
        }
        // Two busy CPUs can switch tasks in step, so that the threads always just miss each other.
        std::thread::sleep(Duration::from_micros(fastrand::u64(..4000)));
    }
}

/// One try: the least delay to each CPU, and how many messages went there and back.
fn exchange(cpus: [CpuId; 2]) -> Result<([i64; 2], u64)> {
    /// Latency depends on the address, so the exchanges take turns on several lines.
    const LINES: usize = 16;
    // A turn number, and the stamp that was sent with it.
    let lines: [CachePadded<[Word; 2]>; LINES] = Default::default();
    let deadline = Instant::now() + TRY_TIME;
    let side = |thread: ThreadId, barrier: &SpinBarrier| {
        let (mut least, mut received) = (i64::MAX, 0);
        for turn in 1..=2 * EXCHANGES {
            let [number, sent] = &*lines[(turn / 64) as usize % LINES];
            if turn % 2 == u64::from(thread.0) {
                if turn > 2 && Instant::now() >= deadline {
                    break;
                }
                Bare.store(sent, stamp());
                Bare.store(number, turn);
                continue;
            }
            while Bare.load(number) != turn {
                if barrier.is_abandoned() && Bare.load(number) != turn {
                    return (least, received);
                }
            }
            let arrived = stamp();
            least = least.min(arrived.wrapping_sub(Bare.load(sent)) as i64);
            received += 1;
        }
        barrier.abandon();
        (least, received)
    };
    let sides = on_cpus(&cpus, side)?;
    Ok(([sides[0].0, sides[1].0], sides[0].1))
}

#[cfg(test)]
mod tests {
    use super::*;

    const A: CpuId = CpuId(0);
    const B: CpuId = CpuId(6);

    #[test]
    fn the_slower_direction_is_the_bound() {
        let skew = Skew::from_legs(&[(A, B, 180), (B, A, 220)]);
        assert_eq!(skew, Skew { bound: Ticks(220), disagreement: None });
    }

    #[test]
    fn a_message_that_arrives_before_it_left_shows_which_clock_is_behind() {
        let skew = Skew::from_legs(&[(A, B, -5000), (B, A, 5400)]);
        assert_eq!(skew.bound, Ticks(5400));
        assert!(skew.disagreement.unwrap().contains("CPU 6 is at least 5000 ticks behind CPU 0"));
    }
}
