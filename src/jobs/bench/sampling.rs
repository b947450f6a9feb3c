//! The order in which samples are taken.

use std::time::{Duration, Instant};

use super::statistics::{RUNS, Runs, median};
use crate::base::{CpuId, Result, bail, interrupt};

/// After Ctrl-C each remaining run gets one pass, if that can be done in this long.
const WIND_UP: Duration = Duration::from_secs(5);

/// Where and for how long to measure.
#[derive(Clone, Copy)]
pub(crate) struct BenchPlan<'a> {
    /// At least one, best first.
    pub cpus: &'a [CpuId],
    pub time: Duration,
    /// Called after each of the [`RUNS`] runs.
    pub progress: &'a (dyn Fn() + Sync),
}

/// Which part of a benchmark a sample falls in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// The sample will be thrown away.
    WarmUp,
    Measured,
}

/// Samples each of `cases` cases again and again, and returns each one's median in each run.
///
/// The time is cut into a warm-up and [`RUNS`] runs. Each of these is one or more passes over all
/// the cases in a fresh random order, so that a drift in clock speed or load falls on all alike,
/// and no case always inherits the caches and predictors of the same other.
pub(super) fn interleave(
    plan: BenchPlan<'_>,
    cases: usize,
    mut sample: impl FnMut(usize, Phase) -> Result<f64>,
) -> Result<Vec<Runs>> {
    let start = Instant::now();
    let mut interrupted_at = None;
    let mut order: Vec<usize> = (0..cases).collect();
    let mut slice = |number: usize, phase: Phase| -> Result<Vec<f64>> {
        let end = plan.time.mul_f64((number + 1) as f64 / (RUNS + 1) as f64);
        let mut samples = vec![Vec::new(); cases];
        loop {
            fastrand::shuffle(&mut order);
            for &case in &order {
                samples[case].push(sample(case, phase)?);
                if interrupt::requested()
                    && interrupted_at.get_or_insert_with(Instant::now).elapsed() > WIND_UP
                {
                    bail!("interrupted before every measurement had a figure");
                }
            }
            if start.elapsed() >= end || interrupted_at.is_some() {
                return Ok(samples.iter_mut().map(|samples| median(samples)).collect());
            }
        }
    };

    slice(0, Phase::WarmUp)?;
    let mut all = vec![Runs([0.0; RUNS]); cases];
    for run in 0..RUNS {
        for (runs, median) in all.iter_mut().zip(slice(run + 1, Phase::Measured)?) {
            runs.0[run] = median;
        }
        (plan.progress)();
    }
    Ok(all)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn each_pass_takes_every_case_in_a_new_order_and_the_warm_up_is_dropped() {
        let plan = BenchPlan { cpus: &[], time: Duration::ZERO, progress: &|| () };
        let mut taken = Vec::new();
        let all = interleave(plan, 30, |case, phase| {
            taken.push(case);
            Ok(if phase == Phase::WarmUp { 1e9 } else { case as f64 })
        });
        let expected: Vec<_> = (0..30).map(|case| Runs([f64::from(case); RUNS])).collect();
        assert_eq!(all.unwrap(), expected);
        assert!(taken.chunks(30).all(|pass| BTreeSet::from_iter(pass).len() == 30));
        assert_eq!(BTreeSet::from_iter(taken.chunks(30)).len(), 1 + RUNS);
    }
}
