//! The rate of the time-stamp counter.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::base::Ticks;

/// Ticks per nanosecond. The counter runs at a fixed rate, so ticks are not core cycles.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TickRate(pub f64);

impl TickRate {
    /// This host's rate, measured once against the kernel's monotonic clock.
    pub fn of_host() -> Self {
        static RATE: OnceLock<TickRate> = OnceLock::new();
        *RATE.get_or_init(|| {
            let (start, start_ticks) = both_clocks();
            std::thread::sleep(Duration::from_millis(10));
            let (end, end_ticks) = both_clocks();
            Self((end_ticks - start_ticks).0.max(1) as f64 / (end - start).as_nanos() as f64)
        })
    }

    pub fn nanoseconds(self, ticks: f64) -> f64 {
        ticks / self.0
    }
}

/// Reads both clocks at nearly one moment: the tightest of a few tries, as any can be preempted.
fn both_clocks() -> (Instant, Ticks) {
    let read = || {
        let (before, instant, after) = (Ticks::now(), Instant::now(), Ticks::now());
        (after - before, instant, before)
    };
    let (_, instant, ticks) = (0..8).fold(read(), |best, _| best.min(read()));
    (instant, ticks)
}
