//! Runs a litmus test on real cores.
//!
//! A run is a series of short trials, each with one [`Tuning`]. Every trial counts towards the
//! histogram, so the search for a good tuning wastes no evidence.

mod arena;
mod encode;
mod round;
mod routine;
mod tuner;
mod tuning;

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use round::{EndingCounts, LoadedTest};
use tuner::Tuner;
pub(crate) use tuning::Tuning;

use super::host::{Abandoned, SpinBarrier, on_cpus};
use crate::base::parallel::lock;
use crate::base::{CpuId, Result, interrupt};
use crate::model::litmus::{Outcomes, State, Test};

/// A trial runs rounds until this much time has passed.
const TRIAL: Duration = Duration::from_micros(250);
/// The backward jumps that a thread may take in one iteration, unless the model allows fewer.
const TURNS: u32 = 4096;

/// How many iterations ended in each state.
pub(crate) type Histogram = BTreeMap<State, u64>;

#[derive(Clone, Debug)]
pub(crate) enum Strategy {
    /// Search for tunings, and give a fixed share of the time to the hint if there is one.
    Search {
        hint: Option<Tuning>,
    },
    Fixed(Tuning),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct RunPlan<'a> {
    /// One for each thread.
    pub cpus: &'a [CpuId],
    pub time: Duration,
    /// End early, once a state that the test [seeks](Test::seeks) has appeared.
    pub stop_when_found: bool,
    pub strategy: &'a Strategy,
    pub seed: u64,
}

/// What the hardware did.
#[derive(Clone, Debug)]
pub(crate) struct HardwareRun {
    pub cpus: Vec<CpuId>,
    pub histogram: Histogram,
    /// Iterations that the test's filter rejected. They are not in the histogram.
    pub filtered: u64,
    /// Iterations in which a loop ran out of turns. They are not in the histogram.
    pub cut_off: u64,
    pub time: Duration,
    /// When a state that the test seeks first appeared.
    pub found_after: Option<Duration>,
    /// The tuner's choice.
    pub tuning: Tuning,
}

impl HardwareRun {
    pub fn iterations(&self) -> u64 {
        self.histogram.values().sum()
    }
}

/// Runs `test`, whose `outcomes` tell the tuner what to aim at.
pub(crate) fn run(test: &Test, outcomes: &Outcomes, plan: RunPlan) -> Result<HardwareRun> {
    assert_eq!(plan.cpus.len(), test.threads.len(), "each thread needs a CPU");
    let start = Instant::now();
    // With the model's own bound, the hardware can reach no state that the model left out.
    let loaded = LoadedTest::new(test, outcomes.loop_bound.unwrap_or(TURNS))?;
    let (tuning, tuner) = match plan.strategy {
        Strategy::Fixed(tuning) => (tuning.clone(), None),
        Strategy::Search { hint } => {
            let mut tuner = Tuner::new(test, outcomes, hint.as_ref(), plan.seed);
            (tuner.next(0.0), Some(tuner))
        }
    };
    let run = HardwareRun {
        cpus: plan.cpus.to_vec(),
        histogram: Histogram::new(),
        filtered: 0,
        cut_off: 0,
        time: Duration::ZERO,
        found_after: None,
        tuning,
    };
    let shared = SharedState {
        loaded,
        tallies: plan.cpus.iter().map(|_| CachePadded::default()).collect(),
        another_round: CachePadded::default(),
        tuning: Mutex::new(Some(run.tuning.clone())),
    };
    let director = Mutex::new(Director { test, plan, start, tuner, run });
    on_cpus(plan.cpus, |thread, barrier| {
        let mut director = (thread.index() == 0).then(|| lock(&director));
        let rng = fastrand::Rng::with_seed(plan.seed.wrapping_add(1 + u64::from(thread.0)));
        // The barrier is abandoned only in a panic, which `on_cpus` passes on.
        let _ = shared.work(thread.index(), barrier, rng, director.as_deref_mut());
    })?;
    Ok(director.into_inner().unwrap_or_else(PoisonError::into_inner).run)
}

/// What the threads share. A barrier lies between each write and the reads of it.
struct SharedState<'a> {
    loaded: LoadedTest<'a>,
    /// Each thread's count of the current trial.
    tallies: Vec<CachePadded<Mutex<EndingCounts>>>,
    another_round: CachePadded<AtomicBool>,
    /// That of the next trial, or `None` to stop.
    tuning: Mutex<Option<Tuning>>,
}

impl SharedState<'_> {
    fn work(
        &self,
        me: usize,
        barrier: &SpinBarrier,
        mut rng: fastrand::Rng,
        mut director: Option<&mut Director>,
    ) -> Result<(), Abandoned> {
        loop {
            let Some(tuning) = lock(&self.tuning).clone() else { return Ok(()) };
            let start = Instant::now();
            loop {
                self.loaded.round(me, &tuning, barrier, &mut rng, &mut lock(&self.tallies[me]))?;
                if director.is_some() {
                    self.another_round.store(start.elapsed() < TRIAL, Relaxed);
                }
                barrier.wait()?;
                if !self.another_round.load(Relaxed) {
                    break;
                }
            }
            if let Some(director) = &mut director {
                let tallies =
                    self.tallies.iter().flat_map(|tally| std::mem::take(&mut *lock(tally)));
                *lock(&self.tuning) = director.review(tuning, tallies, start.elapsed());
            }
            barrier.wait()?;
        }
    }
}

/// The first thread's other job: between trials, it keeps the books and decides what comes next.
struct Director<'a> {
    test: &'a Test,
    plan: RunPlan<'a>,
    start: Instant,
    tuner: Option<Tuner<'a>>,
    run: HardwareRun,
}

impl Director<'_> {
    /// Takes in a trial, and returns the tuning of the next if there is to be one.
    fn review(
        &mut self,
        tuning: Tuning,
        endings: impl Iterator<Item = (Vec<u64>, u64)>,
        time: Duration,
    ) -> Option<Tuning> {
        let Self { test, plan, run, .. } = self;
        run.time = self.start.elapsed();
        let mut seen = Histogram::new();
        for (ending, count) in endings {
            let (bits, finished) = ending.split_at(test.observables.len());
            match test.state(bits.iter().copied()) {
                _ if finished.contains(&0) => run.cut_off += count,
                None => run.filtered += count,
                Some(state) => *seen.entry(state).or_default() += count,
            }
        }
        if run.found_after.is_none() && seen.keys().any(|state| test.seeks(state)) {
            run.found_after = Some(run.time);
        }
        if let Some(tuner) = &mut self.tuner {
            tuner.record(&tuning, &seen, time);
        }
        for (state, count) in seen {
            *run.histogram.entry(state).or_default() += count;
        }
        let found = plan.stop_when_found && run.found_after.is_some();
        if found || run.time >= plan.time || interrupt::requested() {
            run.tuning = self.tuner.as_ref().map_or(tuning, Tuner::choice);
            return None;
        }
        let progress = run.time.div_duration_f64(plan.time);
        Some(self.tuner.as_mut().map_or(tuning, |tuner| tuner.next(progress)))
    }
}
