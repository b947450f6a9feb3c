//! Virtual time, in nanoseconds since the program started.
//!
//! It passes with the work that threads do, at about a real processor's pace, and leaps only when
//! the scheduler says so. No deadline falls due by itself.

use std::rc::Rc;

use super::call::{Call, Halt, Reply, fail, unmodelled};
use super::thread::Wake;
use super::{Awaited, Kernel, Signal};
use crate::base::ThreadId;

const SECOND: u64 = 1_000_000_000;
/// What the two kinds of clock show at the start: an hour of uptime, and a day in January 2027.
const UPTIME: u64 = 3600 * SECOND;
const DATE: u64 = 1_800_000_000 * SECOND;
/// A deadline a century away stands for none, and adding to the clock never overflows.
const NEVER: u64 = 100 * 365 * 24 * 3600 * SECOND;

#[derive(Clone, Debug, Default)]
pub(crate) struct Clock {
    now: u64,
    /// The part of `now` in which some thread ran.
    work: u64,
    alarm: Timer,
    next: Option<Due>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Timer {
    pub deadline: Option<u64>,
    /// 0 for a timer that fires once.
    pub interval: u64,
}

/// The earliest deadline.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Due {
    pub at: u64,
    /// Whether it limits a wait for something else, and is not simply a sleep or an alarm.
    pub is_timeout: bool,
    owner: Owner,
}

#[derive(Clone, Copy, Debug)]
enum Owner {
    Thread(ThreadId),
    Alarm,
    /// The open file of this number, which is a `timerfd`.
    File(usize),
}

impl Clock {
    pub fn now(&self) -> u64 {
        self.now
    }

    pub fn work(&self) -> u64 {
        self.work
    }

    pub fn next_due(&self) -> Option<Due> {
        self.next
    }

    /// Time in which a thread runs.
    #[inline]
    pub fn elapse(&mut self, nanoseconds: u64) {
        self.now += nanoseconds;
        self.work += nanoseconds;
    }

    /// Time in which none does.
    pub fn skip(&mut self, nanoseconds: u64) {
        self.now = self.now.saturating_add(nanoseconds).min(2 * NEVER);
    }

    /// The time-stamp counter of a 2 GHz processor.
    pub fn read_counter(&mut self) -> u64 {
        self.elapse(20);
        2 * (UPTIME + self.now)
    }
}

impl Timer {
    /// Returns how many times it has fired by `now`, which is at or after its deadline.
    pub fn fire(&mut self, now: u64) -> u64 {
        let Some(deadline) = self.deadline.take() else { return 0 };
        let times = 1 + now.saturating_sub(deadline).checked_div(self.interval).unwrap_or(0);
        self.deadline =
            (self.interval != 0).then(|| deadline.saturating_add(times * self.interval));
        times
    }

    /// An `itimerspec` for a `unit` of 1 ns, or an `itimerval` for 1000.
    pub fn words(&self, now: u64, unit: u64) -> [u64; 4] {
        let left = self.deadline.map_or(0, |deadline| deadline.saturating_sub(now).max(unit));
        let ([a, b], [c, d]) = (split(self.interval, unit), split(left, unit));
        [a, b, c, d]
    }
}

/// Seconds, and the rest in units of `unit` nanoseconds.
pub(super) fn split(nanoseconds: u64, unit: u64) -> [u64; 2] {
    [nanoseconds / SECOND, nanoseconds % SECOND / unit]
}

/// What the clock of this number shows when the program starts, if it is one for wall time.
pub(super) fn origin(clock: i32) -> Option<u64> {
    match clock {
        libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE | libc::CLOCK_TAI => Some(DATE),
        libc::CLOCK_MONOTONIC | libc::CLOCK_MONOTONIC_COARSE | libc::CLOCK_MONOTONIC_RAW => {
            Some(UPTIME)
        }
        libc::CLOCK_BOOTTIME => Some(UPTIME),
        _ => None,
    }
}

impl Kernel {
    fn deadlines(&self) -> impl Iterator<Item = Due> {
        let waits = self.alive().filter_map(|(id, thread)| {
            let is_timeout = thread.awaits()? != Awaited::Time;
            Some(Due { at: thread.wait?.deadline?, is_timeout, owner: Owner::Thread(id) })
        });
        let timers = self.process.files.timers().map(|(open, at)| (Owner::File(open), at));
        let timers = timers.chain(self.process.clock.alarm.deadline.map(|at| (Owner::Alarm, at)));
        waits.chain(timers.map(|(owner, at)| Due { at, is_timeout: false, owner }))
    }

    pub fn last_deadline(&self) -> Option<u64> {
        self.deadlines().map(|due| due.at).max()
    }

    pub(super) fn find_next_due(&mut self) {
        self.process.clock.next = self.deadlines().min_by_key(|due| due.at);
    }

    /// Moves the clock on to the next deadline, if need be, and does what is due then.
    pub fn expire(&mut self) {
        let clock = &mut self.process.clock;
        let Some(due) = clock.next else { return };
        clock.skip(due.at.saturating_sub(clock.now));
        match due.owner {
            Owner::Thread(thread) => self.wake(thread, Wake::Timeout),
            Owner::Alarm => {
                clock.alarm.fire(clock.now);
                self.send(None, Signal::from_kernel(libc::SIGALRM));
            }
            Owner::File(open) => {
                Rc::make_mut(&mut self.process.files).fire_timer(open, clock.now);
                self.wake_for_files();
            }
        }
        self.find_next_due();
    }
}

impl Call<'_> {
    pub fn now(&self) -> u64 {
        self.kernel.process.clock.now
    }

    /// Reads a `timespec` for a `unit` of 1 ns, or a `timeval` for 1000.
    pub fn duration(&mut self, address: u64, unit: u64) -> Reply<u64> {
        let [seconds, rest] = self.words(address)?;
        if (seconds as i64) < 0 || rest >= SECOND / unit {
            return fail(libc::EINVAL);
        }
        Ok(seconds.saturating_mul(SECOND).saturating_add(rest * unit))
    }

    pub fn after(&self, nanoseconds: u64) -> Option<u64> {
        (nanoseconds < NEVER).then(|| self.now() + nanoseconds)
    }

    /// For a `timespec` that counts from now, or a null pointer.
    pub fn deadline_after(&mut self, address: u64) -> Reply<Option<u64>> {
        if address == 0 { Ok(None) } else { self.duration(address, 1).map(|it| self.after(it)) }
    }

    /// For a `timespec` that is a reading of `clock`, or a null pointer.
    pub fn deadline_at(&mut self, clock: i32, address: u64) -> Reply<Option<u64>> {
        let Some(origin) = origin(clock) else { return unmodelled("waiting on a CPU-time clock") };
        if address == 0 {
            return Ok(None);
        }
        Ok(Some(self.duration(address, 1)?.saturating_sub(origin)).filter(|&at| at < NEVER))
    }

    pub fn get_time(&mut self, clock: i32, address: u64) -> Reply {
        let time = match origin(clock) {
            Some(origin) => origin + self.now(),
            None if clock <= libc::CLOCK_THREAD_CPUTIME_ID => self.kernel.process.clock.work,
            None => return fail(libc::EINVAL),
        };
        // The program has learnt something, even if it shows only in a later second.
        self.kernel.process.effects += 1;
        self.put_words(address, &split(time, 1))
    }

    pub fn get_time_of_day(&mut self, time: u64, zone: u64) -> Reply {
        self.kernel.process.effects += 1;
        self.offer_words(zone, &[0])?;
        self.offer_words(time, &split(DATE + self.now(), 1000))
    }

    pub fn get_seconds(&mut self, address: u64) -> Reply {
        self.kernel.process.effects += 1;
        let seconds = (DATE + self.now()) / SECOND;
        self.offer_words(address, &[seconds]).map(|_| seconds)
    }

    pub fn sleep(&mut self, clock: i32, flags: i32, time: u64, left: u64) -> Reply {
        let absolute = flags & libc::TIMER_ABSTIME != 0;
        let fresh =
            if absolute { self.deadline_at(clock, time) } else { self.deadline_after(time) }?;
        let waited = self.wait(Awaited::Time, fresh);
        if matches!(waited, Err(Halt::Interrupted { .. })) && !absolute {
            let rest = self.deadline(fresh).map_or(NEVER, |at| at.saturating_sub(self.now()));
            self.offer_words(left, &split(rest, 1))?;
        }
        waited.map(|()| 0)
    }

    pub fn alarm(&mut self, seconds: u32) -> u64 {
        let deadline = self.after(u64::from(seconds) * SECOND).filter(|_| seconds != 0);
        let earlier = self.replace_alarm(Timer { deadline, interval: 0 }).deadline;
        earlier.map_or(0, |at| (at.saturating_sub(self.now()) + SECOND / 2).max(SECOND) / SECOND)
    }

    pub fn set_interval_timer(&mut self, new: u64, old: u64) -> Reply {
        let (interval, first) = (self.duration(new, 1000)?, self.duration(new + 16, 1000)?);
        let deadline = self.after(first).filter(|_| first != 0);
        let earlier = self.replace_alarm(Timer { deadline, interval: interval.min(NEVER) });
        self.offer_words(old, &earlier.words(self.now(), 1000))
    }

    fn replace_alarm(&mut self, timer: Timer) -> Timer {
        let earlier = std::mem::replace(&mut self.kernel.process.clock.alarm, timer);
        self.kernel.find_next_due();
        earlier
    }
}
