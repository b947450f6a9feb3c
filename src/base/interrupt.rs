//! Ctrl-C, as a request to stop early and report what has been found.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{Error, Result};

/// Why work that was cut short, or never started, is inconclusive.
pub(crate) const REASON: &str = "it was interrupted";

static REQUESTED: AtomicBool = AtomicBool::new(false);

/// Whether work should wind up. Every [`Budget`](super::Budget) runs out when it should.
pub(crate) fn requested() -> bool {
    REQUESTED.load(Relaxed)
}

/// For a loop that has nothing to finish before it stops.
pub(crate) fn check() -> Result<()> {
    if requested() { Err(Error::new(REASON)) } else { Ok(()) }
}

/// From now on SIGINT and SIGTERM are requests, and a limit on file size is an error from `write`.
/// Only the command calls this: a library must leave its host's signals alone.
#[cfg(feature = "cli")]
pub(crate) fn catch() {
    use std::sync::atomic::AtomicI64;

    /// `timeout` and schedulers send two signals at once. Only one that comes this much later than
    /// the first is from someone who will not wait, and ends the process.
    const IMPATIENT_MS: i64 = 1000;
    static FIRST_MS: AtomicI64 = AtomicI64::new(i64::MAX);

    extern "C" fn note(signal: libc::c_int) {
        if signal == libc::SIGXFSZ {
            return;
        }
        REQUESTED.store(true, Relaxed);
        // SAFETY: all three functions are async-signal-safe, and all zeros is a valid `timespec`.
        unsafe {
            let mut now: libc::timespec = std::mem::zeroed();
            libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut now);
            let now = now.tv_sec * 1000 + now.tv_nsec / 1_000_000;
            if now - FIRST_MS.fetch_min(now, Relaxed) > IMPATIENT_MS {
                libc::signal(signal, libc::SIG_DFL);
                libc::raise(signal);
            }
        }
    }
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGXFSZ] {
        // SAFETY: all zeros is a valid `sigaction`, and the handler is async-signal-safe.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = note as extern "C" fn(libc::c_int) as libc::sighandler_t;
            action.sa_flags = libc::SA_RESTART;
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    }
}

/// Has the effect of a first Ctrl-C.
#[cfg(feature = "cli")]
pub(crate) fn request() {
    REQUESTED.store(true, Relaxed);
}
