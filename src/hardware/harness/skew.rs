//! How far the CPUs' clocks can be apart.
//!
//! A stamp sent from one CPU cannot arrive before it left. So the least time that such a message
//! seems to take, in either direction, bounds the offset between the two clocks.

use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use tsotrace_asm::{Bare, Memory, Word, stamp};

use crate::base::{CpuId, Result, ThreadId, Ticks};
use crate::hardware::host::{SpinBarrier, on_cpus};

/// Enough to meet the fastest case nearly always, in about a millisecond.
const EXCHANGES: u64 = 3000;

/// How long to go on when the two threads are seldom running together.
const PATIENCE: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Skew {
    /// No two of the clocks differ by more.
    pub bound: Ticks,
    /// Why the clocks cannot be trusted, if some message arrived before it was sent.
    pub disagreement: Option<String>,
}

impl Skew {
    /// Measures every pair of a few CPUs. Of many, it measures each against the first, and doubles
    /// the bound to cover the other pairs.
    pub fn measure(cpus: &[CpuId]) -> Result<Self> {
        const FEW: usize = 8;
        let hubs = if cpus.len() <= FEW { cpus.len() } else { 1 };
        let mut legs = Vec::new();
        for (place, &a) in cpus.iter().enumerate().take(hubs) {
            for &b in &cpus[place + 1..] {
                let [to_a, to_b] = least_delays([a, b])?;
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

/// The least delay of a message to each of the two CPUs.
fn least_delays(cpus: [CpuId; 2]) -> Result<[i64; 2]> {
    /// Latency depends on the address, so the exchanges take turns on several lines.
    const LINES: usize = 16;
    // A turn number, and the stamp that was sent with it.
    let lines: [CachePadded<[Word; 2]>; LINES] = Default::default();
    let deadline = Instant::now() + PATIENCE;
    let side = |thread: ThreadId, barrier: &SpinBarrier| {
        let mut least = i64::MAX;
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
                    return least;
                }
            }
            let arrived = stamp();
            least = least.min(arrived.wrapping_sub(Bare.load(sent)) as i64);
        }
        barrier.abandon();
        least
    };
    let delays = on_cpus(&cpus, side)?;
    Ok([delays[0], delays[1]])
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
