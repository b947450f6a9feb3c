//! Runs stretches side by side, and decides how much of their time was good.

use std::panic::resume_unwind;
use std::thread;
use std::time::Duration;

use super::stretch::{Evidence, Stretch, Went};
use super::{Counts, Lapse, Loss, Micros};
use crate::base::{Error, Result};

/// Threads that had this share of their CPUs are taken to have had them throughout. Starting and
/// joining them accounts for the rest.
const NEARLY_ALL: f64 = 0.9;

const STARVED: &str = "the threads were off their CPUs, which other work had or the process was \
                       stopped; give the soak idle CPUs";

/// What one stretch adds to the findings.
#[derive(Debug)]
pub(super) struct Entry {
    pub counts: Counts,
    pub lapse: Option<Lapse>,
    pub evidence: Option<Evidence>,
}

/// An entry for each stretch, in order.
pub(super) fn run(stretches: &[Stretch<'_>]) -> Vec<Result<Entry>> {
    let before = processor_time();
    let outcomes: Vec<Result<Went>> = thread::scope(|scope| {
        let start =
            |stretch| thread::Builder::new().spawn_scoped(scope, move || Stretch::run(stretch));
        let lanes: Vec<_> = stretches.iter().map(start).collect();
        let joined = lanes.into_iter().map(|lane| match lane {
            Ok(lane) => lane.join().unwrap_or_else(|panic| resume_unwind(panic)),
            Err(error) => Err(Error::new(format_args!("cannot start a thread: {error}"))),
        });
        joined.collect()
    });
    // The threads never sleep, so they use all the time that they are given.
    let due = stretches.iter().zip(&outcomes).map(|(stretch, went)| match went {
        Ok(Went::Well { time, .. } | Went::Lost { loss: Loss::Blind, time, .. }) => {
            *time * stretch.threads() as u32
        }
        _ => Duration::ZERO,
    });
    let share = processor_time().saturating_sub(before).div_duration_f64(due.sum());
    outcomes.into_iter().map(|went| Ok(Entry::new(went?, share))).collect()
}

impl Entry {
    /// `share` is how much of the time the wave's threads were running.
    pub fn new(went: Went, share: f64) -> Self {
        let (counts, evidence, good, lapse) = match went {
            Went::Well { counts, time, evidence } if share < NEARLY_ALL => {
                let good = time.mul_f64(share);
                (counts, evidence, good, Some((Loss::Blind, STARVED.to_owned(), time - good)))
            }
            Went::Well { counts, time, evidence } => (counts, evidence, time, None),
            Went::Lost { loss, cause, time } => {
                (Counts::default(), None, Duration::ZERO, Some((loss, cause, time)))
            }
        };
        let lapse = lapse.map(|(loss, cause, time)| Lapse { loss, cause, time: time.into() });
        let lost =
            |loss| lapse.as_ref().filter(|it| it.loss == loss).map_or(Micros(0), |it| it.time);
        let (blind, void) = (lost(Loss::Blind), lost(Loss::Void));
        let counts = Counts { stretches: 1, good: good.into(), blind, void, ..counts };
        Self { counts, lapse, evidence }
    }
}

/// Of all the process's threads, living and dead.
fn processor_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is a valid place for the result.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
