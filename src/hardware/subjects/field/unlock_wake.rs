//! A lock with a count of waiters, which its holder consults after releasing it.

use std::marker::PhantomData;

use tsotrace_algorithms::FencePolicy;
use tsotrace_asm::Memory;

use super::{Line, words};
use crate::model::object::{Call, Caller, Object};
use crate::model::reply::Reply;
use crate::model::spec::handshake::REGISTER;

pub(super) struct UnlockWake<F> {
    lock: Line,
    waiters: Line,
    policy: PhantomData<F>,
}

words!(UnlockWake { lock: 1, waiters: 0 });

impl<F: FencePolicy> UnlockWake<F> {
    /// Returns whether the holder wakes a waiter.
    #[inline(always)]
    fn unlock(&self, memory: &impl Memory) -> bool {
        F::publish(memory, &self.lock, 0);
        memory.load(&self.waiters) > 0
    }

    /// Returns whether the waiter goes to sleep.
    #[inline(always)]
    fn wait(&self, memory: &impl Memory) -> bool {
        memory.fetch_add(&self.waiters, 1);
        memory.load(&self.lock) != 0
    }
}

impl<F: FencePolicy> Object for UnlockWake<F> {
    #[inline(always)]
    fn perform(&self, memory: &impl Memory, _: &mut Caller, call: Call) -> Reply {
        Reply::Bool(if call.method == REGISTER { self.wait(memory) } else { self.unlock(memory) })
    }
}
