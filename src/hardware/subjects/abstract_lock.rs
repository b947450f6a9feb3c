//! The lock's specification, in a form that a client such as `dcl` can be built on.

use std::fmt::Arguments;

use tsotrace_algorithms::{Dcl, Lock, NoFence, TicketLock};
use tsotrace_asm::{Memory, NamedWords, Word};

use super::dcl::{CLIENT, Lazy};
use crate::hardware::harness::Subject;
use crate::model::spec::once::SPEC;

/// The parts of `explore dcl --compose`.
pub(super) fn subjects() -> Vec<Subject> {
    fn over<L: Lock + NamedWords + Send + Sync + 'static>(
        name: &'static str,
        summary: &'static str,
    ) -> Subject {
        Subject::new(name, summary, &SPEC, &CLIENT, |_| Lazy::<Dcl<NoFence, L>>::default())
            .simulated()
    }
    vec![
        over::<TicketLock>("dcl-ticket-lock", "dcl over the ticket lock"),
        over::<AbstractLock>("dcl-abstract-lock", "dcl over the lock's specification"),
    ]
}

/// One atomic block that waits until it is free and takes it,
/// and one buffered store that frees it.
struct AbstractLock(Word);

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
