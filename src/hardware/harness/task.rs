//! A thread as the kernel knows it.

use std::time::Duration;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Task {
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

    fn read(&self, file: &str) -> Option<String> {
        std::fs::read_to_string(format!("/proc/self/task/{}/{file}", self.id)).ok()
    }

    /// Zero once the thread has gone.
    pub fn cpu_time(&self) -> Duration {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: `time` is a valid place for the result, and a stale clock is only an error.
        unsafe { libc::clock_gettime(self.clock, &mut time) };
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    }

    /// For how long it has been ready to run while its CPU ran something else.
    pub fn time_starved(&self) -> Duration {
        let waited = self.read("schedstat").and_then(|it| it.split(' ').nth(1)?.parse().ok());
        Duration::from_nanos(waited.unwrap_or(0))
    }

    /// Whether it is blocked, and so not waiting for a processor. Without `/proc` that is assumed,
    /// since waiting for ever would be worse.
    pub fn is_asleep(&self) -> bool {
        self.read("stat").is_none_or(|stat| {
            stat.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with('S'))
        })
    }

    /// Whether it is in a system call that will end by itself.
    pub fn has_alarm(&self) -> bool {
        let call = self.read("syscall").unwrap_or_default();
        let fields: Vec<_> = call.split(' ').collect();
        let is_given = |argument: usize| fields.get(argument).is_some_and(|&it| it != "0x0");
        match fields[0].parse() {
            Ok(libc::SYS_nanosleep | libc::SYS_clock_nanosleep | libc::SYS_restart_syscall) => true,
            Ok(libc::SYS_poll) => fields.get(3).is_some_and(|it| !it.ends_with("ffffffff")),
            Ok(libc::SYS_ppoll) => is_given(3),
            Ok(libc::SYS_futex) => is_given(4),
            Ok(libc::SYS_select | libc::SYS_pselect6) => is_given(5),
            _ => false,
        }
    }

    /// Lets it run only when its CPU has nothing else to do.
    pub fn set_aside(&self) {
        // SAFETY: all zeros is a valid `sched_param`, and the call only reads it.
        unsafe { libc::sched_setscheduler(self.id, libc::SCHED_IDLE, &std::mem::zeroed()) };
    }
}
