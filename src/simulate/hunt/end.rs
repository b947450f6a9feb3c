//! How an execution ends.

use serde::{Deserialize, Serialize};

/// A way in which a program fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Failure {
    /// With this status, which is not 0.
    Exit(u8),
    /// Killed by this signal.
    Signal(i32),
    /// Every thread waits, and nothing can wake one.
    Deadlock,
    /// Threads run, but only through states that they have been in before.
    Livelock,
}

/// Why the engine stopped running the program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum End {
    Passed,
    Failed(Failure),
    /// The program is about to start its first thread, and the snapshot is due.
    FirstThread,
    /// The current thread needs what the engine lacks, such as "the system call `fork`".
    Unmodelled(String),
    OutOfMemory,
    OutOfTime,
    /// A replay left its decisions.
    Diverged,
}
