//! A worker that marks itself idle, written with Rust or C++ atomics.
//!
//! On x86 a `SeqCst` load is a plain `mov`, and so is a `Release` store: the pair orders nothing.
//! It is the store that has to be `SeqCst`, which compiles to `xchg`.

use std::marker::PhantomData;

use tsotrace_algorithms::FencePolicy;
use tsotrace_asm::Memory;

use super::{Line, words};
use crate::model::object::{Call, Caller, Object};
use crate::model::reply::Reply;
use crate::model::spec::handshake::REGISTER;

pub(super) struct IdleFlag<F> {
    work: Line,
    idle: Line,
    policy: PhantomData<F>,
}

words!(IdleFlag { work: 0, idle: 0 });

impl<F: FencePolicy> IdleFlag<F> {
    /// Returns whether the sender wakes the worker.
    #[inline(always)]
    fn send(&self, memory: &impl Memory) -> bool {
        F::publish(memory, &self.work, 1);
        memory.load(&self.idle) != 0
    }

    /// Returns whether the worker goes to sleep.
    #[inline(always)]
    fn rest(&self, memory: &impl Memory) -> bool {
        F::publish(memory, &self.idle, 1);
        if memory.load(&self.work) == 0 {
            return true;
        }
        memory.store(&self.idle, 0);
        false
    }
}

impl<F: FencePolicy> Object for IdleFlag<F> {
    #[inline(always)]
    fn perform(&self, memory: &impl Memory, _: &mut Caller, call: Call) -> Reply {
        Reply::Bool(if call.method == REGISTER { self.rest(memory) } else { self.send(memory) })
    }
}
