//! Tells a subject that hangs from one that is slow, or that the host is starving.
//!
//! It counts polls and not time, which makes a stopped or suspended process harmless.

use std::convert::Infallible;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::crew::{Crew, Stop};
use super::task::Task;
use crate::base::{ThreadId, interrupt};
use crate::hardware::host::on_cpus;

const POLL: Duration = Duration::from_millis(50);

/// Polls in a row with no call made or returned before a hang is suspected.
const PATIENCE: u32 = 16;

/// The same for users' code, whose calls may well be slow.
const FOREIGN_PATIENCE: u32 = 80;

/// A subject that has paused and gone on may then pause for this many times as long.
const SLOWNESS: u32 = 4;

/// A call that keeps going to sleep for a set time gets this many times the patience.
const SLEEPINESS: u32 = 6;

/// The processor time that a thread must have burnt in vain meanwhile, unless it is asleep.
const FAIR_CHANCE: Duration = Duration::from_millis(200);

/// Polls that a slow round may go on for after the deadline.
const OVERTIME: u32 = 20;

/// Polls that the threads get to leave an abandoned round, or to finish one after Ctrl-C.
const GRACE: u32 = 4;

/// Polls that they get to finish making, dropping or checking its objects.
const LONG_GRACE: u32 = 300;

/// Returns when all threads have gone, or when those that are left never will.
pub(super) fn watch(crew: &Crew, all_gone: &Receiver<Infallible>, tick: &mut dyn FnMut()) {
    let mut patience = if crew.plan.subject.foreign { FOREIGN_PATIENCE } else { PATIENCE };
    let mut since = Snapshot::of(crew);
    let (mut still, mut late, mut interrupted, mut abandoned) = (0, 0, 0, 0);
    let (mut cpus_answered, mut dozes) = (false, false);
    while all_gone.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
        tick();
        let now = Snapshot::of(crew);
        let stuck: Vec<_> = now.in_subject().collect();
        late += u32::from(Instant::now() >= crew.plan.deadline);
        interrupted += u32::from(interrupt::requested());
        if crew.barrier.is_abandoned() {
            abandoned += 1;
            if abandoned >= if stuck.is_empty() { LONG_GRACE } else { GRACE } {
                return stuck.iter().filter_map(|&it| task(crew, it)).for_each(Task::set_aside);
            }
            continue;
        }
        let moved = now.progress != since.progress || stuck.is_empty();
        let has_alarm = |&thread: &ThreadId| task(crew, thread).is_some_and(Task::has_alarm);
        dozes = !moved && (dozes || stuck.iter().any(has_alarm));
        let naps = still > 0 && now.some_thread_naps(&since, crew);
        if interrupted >= GRACE || late >= OVERTIME && (moved || naps && still >= patience) {
            crew.abandon(Ok(Stop::TooSlow));
        } else if moved {
            patience = patience.max(SLOWNESS * still);
            (since, still, cpus_answered) = (now, 0, false);
        } else if still == 0 {
            // By now a thread that went to sleep has stopped using its processor.
            (since, still) = (now, 1);
        } else if still < patience * if dozes { SLEEPINESS } else { 1 } || naps {
            still += 1;
        } else if !cpus_answered {
            // A guest is charged for time that its hypervisor stole, so make each CPU show that
            // it is running, and then look once more.
            cpus_answered =
                now.all_had_a_chance(&since, crew) && on_cpus(&crew.plan.cpus, |_, _| ()).is_ok();
        } else {
            crew.abandon(Ok(Stop::Standstill { threads: stuck, time: POLL * still }));
        }
    }
}

fn task(crew: &Crew, thread: ThreadId) -> Option<&Task> {
    crew.workers[thread.index()].task.get()
}

struct Snapshot {
    /// Each thread's count of plays, and the progress of the round that it planned.
    progress: Vec<(u64, usize)>,
    cpu_times: Vec<Duration>,
}

impl Snapshot {
    fn of(crew: &Crew) -> Self {
        let progress = crew.workers.iter().map(|worker| {
            let round = worker.round().clone();
            (worker.plays.load(Ordering::Acquire), round.map_or(0, |round| round.progress()))
        });
        let cpu_times = crew
            .workers
            .iter()
            .map(|worker| worker.task.get().map_or(Duration::ZERO, Task::cpu_time));
        Self { progress: progress.collect(), cpu_times: cpu_times.collect() }
    }

    fn in_subject(&self) -> impl Iterator<Item = ThreadId> {
        let threads = (0..).map(ThreadId).zip(&self.progress);
        threads.filter(|(_, (plays, _))| plays % 2 == 1).map(|(thread, _)| thread)
    }

    /// Whether a thread has spent all this time in one sleep, which is going to end. One that
    /// wakes now and then, only to find that it must go on waiting, does not count.
    fn some_thread_naps(&self, since: &Self, crew: &Crew) -> bool {
        self.in_subject().any(|thread| {
            self.cpu_times[thread.index()] == since.cpu_times[thread.index()]
                && task(crew, thread).is_some_and(Task::has_alarm)
        })
    }

    fn all_had_a_chance(&self, since: &Self, crew: &Crew) -> bool {
        crew.workers.iter().zip(&self.cpu_times).zip(&since.cpu_times).all(
            |((worker, &now), &then)| {
                now >= then + FAIR_CHANCE || worker.task.get().is_some_and(Task::is_asleep)
            },
        )
    }
}
