//! The pinned threads that play rounds.
//!
//! They work in batches. Each plans one round, all play every round together, and each hands its
//! own round to the observer, so no core idles while another checks.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use tsotrace_asm::ballast::Ballast;

use super::Subject;
use super::control::{self, Sightings, Write};
use super::provoke::Provoked;
use super::round::{ClockFault, Round};
use super::task::Task;
use super::tracer::{Log, Traced};
use super::tuner::Tuner;
use super::watchdog;
use crate::base::{CpuId, Error, Result, ThreadId, Ticks, interrupt};
use crate::hardware::host::{Abandoned, SpinBarrier, current_cpu, pin};
use crate::model::history::History;
use crate::model::history::recording::RecordedRound;
use crate::model::trace::Variable;

/// One round in this many is the control's, and every other one while it has shown too little.
const ROUNDS_PER_CONTROL: u64 = 48;

/// What to record, and where.
#[derive(Clone)]
pub(crate) struct Plan {
    pub subject: Subject,
    /// One thread runs on each.
    pub cpus: Vec<CpuId>,
    pub seed: u64,
    /// The number of the first round.
    pub first_round: u64,
    /// What the histories say about the clocks.
    pub skew: Ticks,
    pub deadline: Instant,
    /// The subject's [`variables`](Subject::variables). Accesses are traced if there are any.
    pub variables: Option<Arc<[Variable]>>,
    /// Where to count the control's rounds, if any are to be played among the subject's.
    pub control: Option<Arc<Sightings>>,
}

impl Plan {
    pub fn new(subject: Subject, cpus: &[CpuId], skew: Ticks, deadline: Instant) -> Self {
        let cpus = cpus.to_vec();
        Self {
            subject,
            cpus,
            seed: 0,
            first_round: 0,
            skew,
            deadline,
            variables: None,
            control: None,
        }
    }
}

/// What the observer made of a round.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Feedback {
    /// How many interesting things it held. The provocation is tuned to raise this.
    pub finds: u64,
    pub stop: bool,
}

/// Takes each round as it ends, on one of the pinned threads.
pub(crate) trait Observer: Send + Sync + 'static {
    fn round(&self, round: RecordedRound) -> Feedback;
}

/// Why a recording ended before its deadline, other than at the observer's wish.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Stop {
    Panic(String),
    /// These threads were in the subject's code for this long, and no call began or returned.
    Standstill {
        threads: Vec<ThreadId>,
        time: Duration,
    },
    /// A round was given up, because it went on long after the deadline or after Ctrl-C.
    TooSlow,
    /// The host did something that makes its stamps worthless.
    HostFault(String),
}

/// How a recording went.
pub(crate) struct Recorded {
    pub stop: Option<Stop>,
    /// After a standstill, the round that stood still, if all its calls were recorded.
    pub stuck_round: Option<History>,
    /// The longest that any thread was kept off its CPU in all.
    pub starved: Duration,
}

pub(super) struct Crew {
    pub plan: Plan,
    observer: Arc<dyn Observer>,
    pub barrier: SpinBarrier,
    ballast: Ballast,
    pub workers: Vec<CachePadded<Worker>>,
    finished: AtomicBool,
    stop: OnceLock<Result<Stop>>,
}

#[derive(Default)]
pub(super) struct Worker {
    /// The round that this thread planned, until someone hands it to the observer.
    round: Mutex<Option<Arc<Round>>>,
    /// Odd while the thread is in the subject's code. Only the thread itself writes it.
    pub plays: AtomicU64,
    /// Which thread planned the round that this one is playing, or played last.
    playing: AtomicUsize,
    pub task: OnceLock<Task>,
    starved: OnceLock<Duration>,
}

impl Worker {
    pub fn round(&self) -> std::sync::MutexGuard<'_, Option<Arc<Round>>> {
        self.round.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Records rounds until the deadline. `tick` is called a few times a second, on this thread.
///
/// A thread that is stuck in code that cannot be unwound is left behind, at idle priority.
pub(crate) fn record(
    plan: Plan,
    observer: Arc<dyn Observer>,
    tick: &mut dyn FnMut(),
) -> Result<Recorded> {
    let crew = Arc::new(Crew {
        observer,
        barrier: SpinBarrier::new(plan.cpus.len()),
        ballast: Ballast::default(),
        workers: plan.cpus.iter().map(|_| CachePadded::default()).collect(),
        finished: AtomicBool::new(false),
        stop: OnceLock::new(),
        plan,
    });
    // Nothing is sent: the channel closes when the last thread has gone.
    let (alive, all_gone) = mpsc::channel();
    for thread in (0..crew.workers.len() as u32).map(ThreadId) {
        let (shared, alive) = (Arc::clone(&crew), alive.clone());
        let spawned = thread::Builder::new().name(format!("tsotrace {thread}")).spawn(move || {
            shared.work_until_stopped(thread);
            drop((shared, alive));
        });
        if let Err(error) = spawned {
            crew.abandon(Err(Error::new(format_args!("cannot start a thread: {error}"))));
        }
    }
    drop(alive);
    watchdog::watch(&crew, &all_gone, tick);
    let stop = crew.stop.get().cloned().transpose()?;
    let mut stuck_round = None;
    if let Some(stop) = stop.as_ref().filter(|stop| !matches!(stop, Stop::HostFault(_))) {
        let playing = |worker: &CachePadded<Worker>| worker.playing.load(Ordering::Relaxed);
        // The logs of a round that is still moving do not tell of one moment.
        let moving = crew.workers.iter().find(|it| it.plays.load(Ordering::Acquire) % 2 == 1);
        let settled = match moving {
            Some(worker) if *stop == Stop::TooSlow => playing(worker),
            _ => crew.workers.iter().map(playing).max().unwrap_or(0) + 1,
        };
        for worker in &crew.workers[..settled] {
            let round = worker.round().take().filter(|round| !round.is_control);
            stuck_round = round.and_then(|round| round.history(&crew.plan).ok()?);
            if let Some(history) = stuck_round.clone().filter(|it| it.operations() > 0) {
                crew.observer.round(history.into());
            }
        }
    }
    let starved = crew.workers.iter().filter_map(|worker| worker.starved.get().copied()).max();
    Ok(Recorded { stop, stuck_round, starved: starved.unwrap_or_default() })
}

impl Crew {
    /// Ends the recording at once. The first reason given is the one reported.
    pub fn abandon(&self, reason: Result<Stop>) {
        let _ = self.stop.set(reason);
        self.barrier.abandon();
    }

    fn fail(&self, error: Error) -> Abandoned {
        self.abandon(Err(error));
        Abandoned
    }

    fn work_until_stopped(&self, thread: ThreadId) {
        let worker = &self.workers[thread.index()];
        let task = worker.task.get_or_init(Task::current);
        if let Err(error) = pin(self.plan.cpus[thread.index()]) {
            return self.abandon(Err(error));
        }
        let _meter = crate::hardware::host::usage::Meter::start(self.plan.cpus[thread.index()]);
        match catch_unwind(AssertUnwindSafe(|| self.work(thread))) {
            Err(panic) if !panic.is::<Abandoned>() => {
                self.abandon(Ok(Stop::Panic(format!("{thread} panicked: {}", message(&*panic)))));
            }
            _ => {}
        }
        worker.plays.store(0, Ordering::Release);
        worker.starved.get_or_init(|| task.time_starved());
    }

    fn work(&self, thread: ThreadId) -> Result<(), Abandoned> {
        let (plan, worker) = (&self.plan, &self.workers[thread.index()]);
        let (mut tuner, mut log) = (Tuner::new(), Log::default());
        let control = control::subject(Write::Store);
        let mut number = plan.first_round + u64::from(thread.0);
        for turn in u64::from(thread.0).. {
            let is_control = plan.control.as_ref().is_some_and(|sightings| {
                turn % ROUNDS_PER_CONTROL == 0 || turn % 2 == 0 && sightings.unprovoked().is_some()
            });
            let own = if is_control {
                Round::new(plan, Some(&control), !(turn << 16 | u64::from(thread.0)), &tuner)
            } else {
                let own = Round::new(plan, None, number, &tuner);
                number += self.workers.len() as u64;
                own
            };
            let own = own.map_err(|error| self.fail(error))?;
            *worker.round() = Some(Arc::new(own));
            // `finished` is set only before this barrier, so all threads read the same value.
            self.barrier.wait()?;
            if self.finished.load(Ordering::Relaxed) {
                break;
            }
            let batch: Vec<_> =
                self.workers.iter().filter_map(|worker| worker.round().clone()).collect();
            for (place, round) in batch.iter().enumerate() {
                self.play(round, place, thread, &mut log)?;
            }
            drop(batch);
            self.check_place(thread);
            self.barrier.wait()?;
            if self.barrier.is_abandoned() {
                break;
            }
            let Some(own) = worker.round().take() else { break };
            if self.observe(&own, &mut tuner)?
                || Instant::now() >= plan.deadline
                || interrupt::requested()
            {
                self.finished.store(true, Ordering::Relaxed);
            }
        }
        Ok(())
    }

    fn play(
        &self,
        round: &Round,
        place: usize,
        thread: ThreadId,
        log: &mut Log,
    ) -> Result<(), Abandoned> {
        let (script, plays) = (&round.scripts[thread.index()], &self.workers[thread.index()].plays);
        let memory = Provoked::new(script, &self.ballast, &self.barrier);
        let count = plays.load(Ordering::Relaxed);
        let traceable = round
            .objects
            .traceable()
            .filter(|_| self.plan.variables.is_some() && !round.is_control);
        if traceable.is_some() {
            log.reset();
        }
        script.warm();
        self.barrier.wait()?;
        self.workers[thread.index()].playing.store(place, Ordering::Relaxed);
        plays.store(count + 1, Ordering::Release);
        match traceable {
            Some(objects) => objects.play_traced(script, &Traced { memory: &memory, log }, thread),
            None => round.objects.play(script, &memory, thread),
        }
        plays.store(count + 2, Ordering::Release);
        if let Some(entries) = traceable.and_then(|_| log.entries()) {
            round.logs[thread.index()].get_or_init(|| entries);
        }
        Ok(())
    }

    /// A thread that has been moved may have read two different clocks.
    fn check_place(&self, thread: ThreadId) {
        let cpu = self.plan.cpus[thread.index()];
        if current_cpu() != Some(cpu) {
            let cause = format!(
                "{thread} was moved off CPU {cpu}, which went offline or left the cpuset; choose other --cpus"
            );
            self.abandon(Ok(Stop::HostFault(cause)));
        }
    }

    /// Returns whether the observer has seen enough.
    fn observe(&self, round: &Round, tuner: &mut Tuner) -> Result<bool, Abandoned> {
        match round.history(&self.plan) {
            Ok(None) => Ok(false),
            Ok(Some(history)) if round.is_control => {
                self.plan.control.iter().for_each(|sightings| sightings.add(&history));
                Ok(false)
            }
            Ok(Some(history)) => {
                let ops = &history.threads[0].ops;
                let spent = ops
                    .last()
                    .zip(ops.first())
                    .map_or(Ticks::ZERO, |(last, first)| last.ret - first.inv);
                let trace = round.trace(&self.plan, &history).map_err(|error| self.fail(error))?;
                let feedback = self.observer.round(RecordedRound { history, trace });
                tuner.learn(round.pick, feedback.finds, spent);
                Ok(feedback.stop)
            }
            Err(ClockFault { thread }) => {
                let cpu = self.plan.cpus[thread];
                let cause = format!(
                    "the time-stamp counter of CPU {cpu} ran backwards, as after a suspend or a migration; run again"
                );
                self.abandon(Ok(Stop::HostFault(cause)));
                Err(Abandoned)
            }
        }
    }
}

fn message(panic: &(dyn Any + Send)) -> &str {
    let owned = || panic.downcast_ref::<String>().map(String::as_str);
    panic.downcast_ref::<&str>().copied().or_else(owned).unwrap_or("no message")
}
