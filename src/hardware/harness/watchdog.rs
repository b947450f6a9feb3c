//! Tells a subject that hangs from a thread that the host is starving.

use std::convert::Infallible;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use super::crew::{Crew, Stop};
use crate::base::ThreadId;
use crate::hardware::host::on_cpus;

const POLL: Duration = Duration::from_millis(50);

/// Polls in a row with no call made or returned before a hang is suspected. Counting polls and not
/// time makes a stopped or suspended process harmless.
const PATIENCE: u32 = 16;

/// The processor time that a thread must have burnt in vain meanwhile, unless it is asleep.
const FAIR_CHANCE: Duration = Duration::from_millis(200);

/// Polls that the threads get to leave an abandoned round.
const GRACE: u32 = 4;

/// Returns when all threads have gone, or when those that are left never will.
pub(super) fn watch(crew: &Crew, all_gone: &Receiver<Infallible>, tick: &mut dyn FnMut()) {
    let mut since = Sighting::of(crew);
    let (mut still, mut grace) = (0, GRACE);
    let mut cpus_answered = false;
    while all_gone.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
        tick();
        let now = Sighting::of(crew);
        if crew.barrier.is_abandoned() {
            grace = grace.saturating_sub(1);
            if grace == 0 && now.in_subject().next().is_some() {
                let stuck =
                    now.in_subject().filter_map(|thread| crew.workers[thread.index()].task.get());
                return stuck.for_each(Task::set_aside);
            }
        } else if now.progress != since.progress || now.in_subject().next().is_none() {
            (since, still, cpus_answered) = (now, 0, false);
        } else if still < PATIENCE {
            still += 1;
        } else if !cpus_answered {
            // A guest is charged for time that its hypervisor stole, so make each CPU show that
            // it is running, and then look once more.
            cpus_answered =
                now.all_had_a_chance(&since, crew) && on_cpus(&crew.plan.cpus, |_, _| ()).is_ok();
        } else {
            let stuck: Vec<_> = now.in_subject().map(|thread| thread.to_string()).collect();
            let cause = format!(
                "the subject hangs: {} made no progress for {:.1} s, by deadlock or endless spinning",
                stuck.join(" and "),
                (POLL * PATIENCE).as_secs_f64()
            );
            crew.abandon(Ok(Stop::Failure(cause)));
        }
    }
}

struct Sighting {
    /// Each thread's count of plays, and the progress of the round that it planned.
    progress: Vec<(u64, usize)>,
    cpu_times: Vec<Duration>,
}

impl Sighting {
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

    fn all_had_a_chance(&self, since: &Self, crew: &Crew) -> bool {
        crew.workers.iter().zip(&self.cpu_times).zip(&since.cpu_times).all(
            |((worker, &now), &then)| {
                now >= then + FAIR_CHANCE || worker.task.get().is_some_and(Task::is_asleep)
            },
        )
    }
}

/// A thread as the kernel knows it.
pub(super) struct Task {
    id: libc::pid_t,
    clock: libc::clockid_t,
}

impl Task {
    pub fn current() -> Self {
        let mut clock = 0;
        // SAFETY: the calls concern this live thread, and `clock` is a valid place for the result.
        let id = unsafe {
            libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock);
            libc::gettid()
        };
        Self { id, clock }
    }

    /// Zero once the thread has gone.
    fn cpu_time(&self) -> Duration {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: `time` is a valid place for the result, and a stale clock is only an error.
        unsafe { libc::clock_gettime(self.clock, &mut time) };
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    }

    /// Whether it is blocked, and so not waiting for a processor. Without `/proc` that is assumed,
    /// since waiting for ever would be worse.
    fn is_asleep(&self) -> bool {
        let stat = std::fs::read_to_string(format!("/proc/self/task/{}/stat", self.id));
        stat.map_or(true, |stat| {
            stat.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with('S'))
        })
    }

    /// Lets it run only when its CPU has nothing else to do.
    fn set_aside(&self) {
        // SAFETY: all zeros is a valid `sched_param`, and the call only reads it.
        unsafe { libc::sched_setscheduler(self.id, libc::SCHED_IDLE, &std::mem::zeroed()) };
    }
}
