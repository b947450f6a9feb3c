//! The error that Burckhardt et al. planted to test their tool (section 6).

use std::fmt::Arguments;

use tsotrace_algorithms::{Dcl, Lock, Spinlock, TicketLock};
use tsotrace_asm::{Fence, Memory, NamedWords, Word};

use super::dcl::{self, Lazy};
use super::lock::{Guarded, WAITING};
use crate::hardware::harness::Subject;
use crate::model::object::{Call, Caller, Object};
use crate::model::reply::Reply;
use crate::model::spec::lock::{SPINLOCK, TICKET_LOCK};
use crate::model::spec::once;

pub(super) fn subjects() -> Vec<Subject> {
    const SUMMARY: &str = "the paper's mutation: an atomic block that buffers its write";
    let spin = |_| Mutant(Guarded::new(<Spinlock>::FREE));
    let ticket = |_| Mutant(Guarded::new(<TicketLock>::FREE));
    let lazy = |_| Mutant(Lazy::<Dcl>::default());
    [
        Subject::new("spinlock-buffered-block", SUMMARY, &SPINLOCK, &WAITING, spin),
        Subject::new("ticket-lock-buffered-block", SUMMARY, &TICKET_LOCK, &WAITING, ticket),
        Subject::new("dcl-buffered-block", SUMMARY, &once::SPEC, &dcl::CLIENT, lazy),
    ]
    .map(|subject| subject.broken().simulated())
    .into()
}

/// The same code with `unlock` in place of each `xunlock`.
struct Mutant<O>(O);

impl<O: Object> Object for Mutant<O> {
    fn perform(&self, memory: &impl Memory, caller: &mut Caller, call: Call) -> Reply {
        self.0.perform(&BufferedBlocks(memory), caller, call)
    }
}

impl<O: NamedWords> NamedWords for Mutant<O> {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        self.0.each_word(visit);
    }
}

/// A locked instruction still drains first, but leaves its write in the buffer. No other thread
/// can see that write arrive, so it makes no difference that the load and the store are two steps.
struct BufferedBlocks<'a, M>(&'a M);

impl<M: Memory> BufferedBlocks<'_, M> {
    #[track_caller]
    fn block(&self, word: &Word, update: impl FnOnce(u64) -> u64) -> u64 {
        self.0.fence(Fence::Mfence);
        let old = self.0.load(word);
        let new = update(old);
        if new != old {
            self.0.store(word, new);
        }
        old
    }
}

impl<M: Memory> Memory for BufferedBlocks<'_, M> {
    fn swap(&self, word: &Word, value: u64) -> u64 {
        self.block(word, |_| value)
    }

    fn fetch_add(&self, word: &Word, addend: u64) -> u64 {
        self.block(word, |old| old.wrapping_add(addend))
    }

    fn compare_exchange(&self, word: &Word, expected: u64, new: u64) -> Result<u64, u64> {
        let old = self.block(word, |old| if old == expected { new } else { old });
        if old == expected { Ok(old) } else { Err(old) }
    }

    fn load(&self, word: &Word) -> u64 {
        self.0.load(word)
    }

    fn store(&self, word: &Word, value: u64) {
        self.0.store(word, value);
    }

    fn store_nontemporal(&self, word: &Word, value: u64) {
        self.0.store_nontemporal(word, value);
    }

    fn fence(&self, fence: Fence) {
        self.0.fence(fence);
    }

    fn wait_until(&self, word: &Word, done: impl Fn(u64) -> bool) -> u64 {
        self.0.wait_until(word, done)
    }

    fn retry<T>(&self, attempt: impl Fn() -> Option<T>) -> T {
        self.0.retry(attempt)
    }
}
