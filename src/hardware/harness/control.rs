//! The control: can these CPUs show store buffering at all?

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use tsotrace_asm::{Bare, Memory, Word, spin};

use super::provoke::Ballast;
use crate::base::{CpuId, Result, ThreadId};
use crate::hardware::host::{Abandoned, SpinBarrier, on_cpus};

/// Runs the store-buffering litmus test until both threads miss each other's store, or time is up.
pub(crate) fn shows_store_buffering(cpus: [CpuId; 2], time: Duration) -> Result<bool> {
    let flags: [CachePadded<Word>; 2] = Default::default();
    let missed: [CachePadded<AtomicBool>; 2] = Default::default();
    let (ballast, deadline) = (Ballast::new(), Instant::now() + time);
    let side = |thread: ThreadId, barrier: &SpinBarrier| -> Result<(), Abandoned> {
        let (me, other) = (thread.index(), 1 - thread.index());
        let mut rng = fastrand::Rng::with_seed(me as u64);
        for turn in 1.. {
            let (delay, lines) = (rng.u32(..400), rng.u8(..32));
            barrier.wait()?;
            spin(delay);
            ballast.store(lines);
            Bare.store(&flags[me], turn);
            missed[me].store(Bare.load(&flags[other]) < turn, Relaxed);
            barrier.wait()?;
            if missed.iter().all(|missed| missed.load(Relaxed)) {
                break;
            }
            if Instant::now() >= deadline {
                barrier.abandon();
                return Err(Abandoned);
            }
        }
        Ok(())
    };
    Ok(on_cpus(&cpus, side)?.iter().any(Result::is_ok))
}
