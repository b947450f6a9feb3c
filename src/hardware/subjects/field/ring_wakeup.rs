//! A ring buffer whose consumer sleeps when it is empty, after asking to be woken.

use std::marker::PhantomData;

use tsotrace_algorithms::FencePolicy;
use tsotrace_asm::Memory;

use super::{Line, words};
use crate::model::object::{Call, Caller, Object};
use crate::model::reply::Reply;
use crate::model::spec::handshake::REGISTER;

pub(super) struct RingWakeup<F> {
    item: Line,
    tail: Line,
    needs_wakeup: Line,
    policy: PhantomData<F>,
}

words!(RingWakeup { item: 0, tail: 0, needs_wakeup: 0 });

impl<F: FencePolicy> RingWakeup<F> {
    /// Returns whether the producer wakes the consumer.
    #[inline(always)]
    fn submit(&self, memory: &impl Memory) -> bool {
        memory.store(&self.item, 1);
        F::publish(memory, &self.tail, 1);
        memory.load(&self.needs_wakeup) != 0
    }

    /// Returns whether the consumer goes to sleep.
    #[inline(always)]
    fn go_idle(&self, memory: &impl Memory) -> bool {
        F::publish(memory, &self.needs_wakeup, 1);
        memory.load(&self.tail) == 0
    }
}

impl<F: FencePolicy> Object for RingWakeup<F> {
    #[inline(always)]
    fn perform(&self, memory: &impl Memory, _: &mut Caller, call: Call) -> Reply {
        Reply::Bool(if call.method == REGISTER {
            self.go_idle(memory)
        } else {
            self.submit(memory)
        })
    }
}
