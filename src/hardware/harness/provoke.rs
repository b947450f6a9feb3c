//! Ways to widen the windows in which races happen, none of which drains the store buffer.

use std::panic::resume_unwind;

use crossbeam_utils::CachePadded;
use tsotrace_asm::{Bare, Fence, Memory, Word, pause, spin};

use crate::hardware::bare::bare_instructions;
use crate::hardware::host::{Abandoned, SpinBarrier};

/// Cache lines that every thread writes. A store to one has to fetch it from another core, and
/// the stores behind it wait in the buffer meanwhile.
pub(super) struct Ballast([CachePadded<Word>; Self::LINES]);

impl Ballast {
    /// More would fill the store buffer (56 entries on Skylake) and stall the thread instead.
    const LINES: usize = 32;

    pub fn new() -> Self {
        Self(Default::default())
    }

    #[inline(always)]
    pub fn store(&self, lines: u8) {
        for line in self.0.iter().take(lines.into()) {
            Bare.store(line, 0);
        }
    }
}

/// How hard to push in one round. Delays are in turns of [`spin`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Provocation {
    /// The most ballast stores before an operation. They keep its stores buffered past its return.
    pub ballast: u8,
    /// Ballast stores before each of an operation's own, so that those reach memory far apart.
    pub spacing: u8,
    /// A delay after each load, so that other threads' stores can land between two loads.
    pub hesitation: u16,
    /// The longest delay before an operation. Threads start within four times this of each other.
    pub gap: u16,
}

/// The [`Memory`] that subjects run on: bare instructions with provocation between them, and
/// waits that unwind if the round is abandoned.
pub(crate) struct Provoked<'a> {
    pub(super) ballast: &'a Ballast,
    pub(super) provocation: Provocation,
    pub(super) barrier: &'a SpinBarrier,
}

impl Provoked<'_> {
    /// One turn of a wait loop.
    #[inline(always)]
    fn relax(&self) {
        if self.barrier.is_abandoned() {
            leave_abandoned_round();
        }
        pause();
    }
}

#[cold]
#[inline(never)]
fn leave_abandoned_round() -> ! {
    resume_unwind(Box::new(Abandoned))
}

impl Memory for Provoked<'_> {
    #[inline(always)]
    fn load(&self, word: &Word) -> u64 {
        let value = Bare.load(word);
        spin(self.provocation.hesitation.into());
        value
    }

    #[inline(always)]
    fn store(&self, word: &Word, value: u64) {
        self.ballast.store(self.provocation.spacing);
        Bare.store(word, value);
    }

    bare_instructions!();

    #[inline(always)]
    fn wait_until(&self, word: &Word, done: impl Fn(u64) -> bool) -> u64 {
        self.retry(|| Some(self.load(word)).filter(|&value| done(value)))
    }

    #[inline(always)]
    fn retry<T>(&self, attempt: impl Fn() -> Option<T>) -> T {
        loop {
            if let Some(value) = attempt() {
                return value;
            }
            self.relax();
        }
    }
}
