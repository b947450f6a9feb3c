//! The lock's specification, in a form that a client such as `dcl` can be built on.

use std::fmt::Arguments;

use tsotrace_algorithms::Lock;
use tsotrace_asm::{Memory, NamedWords, Word};

/// One atomic block that waits until it is free and takes it,
/// and one buffered store that frees it.
pub(super) struct AbstractLock(Word);

impl Lock for AbstractLock {
    const FREE: Self = Self(Word::new(0));

    fn acquire(&self, memory: &impl Memory) -> u64 {
        memory.retry(|| self.try_acquire(memory))
    }

    fn try_acquire(&self, memory: &impl Memory) -> Option<u64> {
        memory.compare_exchange(&self.0, 0, 1).ok()
    }

    fn release(&self, memory: &impl Memory, _token: u64) {
        memory.store(&self.0, 0);
    }
}

impl NamedWords for AbstractLock {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        visit(format_args!("lock"), &self.0);
    }
}
