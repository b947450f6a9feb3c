//! Ctrl-C, as a request to stop early and report what has been found.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static REQUESTED: AtomicBool = AtomicBool::new(false);

/// Whether work should wind up. Every [`Budget`](super::Budget) runs out when it should.
pub(crate) fn requested() -> bool {
    REQUESTED.load(Relaxed)
}

/// From now on the first SIGINT or SIGTERM is a request, and a second ends the process. Only the
/// command calls this: a library must leave its host's signals alone.
#[cfg(feature = "cli")]
pub(crate) fn catch() {
    extern "C" fn note(_: libc::c_int) {
        REQUESTED.store(true, Relaxed);
    }
    for signal in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: all zeros is a valid `sigaction`, and the handler only stores to an atomic.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = note as extern "C" fn(libc::c_int) as libc::sighandler_t;
            action.sa_flags = libc::SA_RESETHAND | libc::SA_RESTART;
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    }
}
