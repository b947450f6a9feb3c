//! A reader that announces the node it is about to use, and a reclaimer that looks before it frees.

use std::marker::PhantomData;

use tsotrace_algorithms::FencePolicy;
use tsotrace_asm::Memory;

use super::{Line, words};
use crate::model::object::{Call, Caller, Object};
use crate::model::reply::Reply;
use crate::model::spec::handshake::REGISTER;

/// Stands for the address of the one node.
const NODE: u64 = 1;

pub(super) struct HazardPointer<F> {
    pointer: Line,
    hazard: Line,
    policy: PhantomData<F>,
}

words!(HazardPointer { pointer: NODE, hazard: 0 });

impl<F: FencePolicy> HazardPointer<F> {
    /// Returns whether the reader goes on to use the node.
    #[inline(always)]
    fn protect(&self, memory: &impl Memory) -> bool {
        let node = memory.load(&self.pointer);
        F::publish(memory, &self.hazard, node);
        node != 0 && memory.load(&self.pointer) == node
    }

    /// Returns whether the reclaimer frees the node.
    #[inline(always)]
    fn retire(&self, memory: &impl Memory) -> bool {
        let node = memory.swap(&self.pointer, 0);
        memory.load(&self.hazard) != node
    }
}

impl<F: FencePolicy> Object for HazardPointer<F> {
    #[inline(always)]
    fn perform(&self, memory: &impl Memory, _: &mut Caller, call: Call) -> Reply {
        Reply::Bool(if call.method == REGISTER {
            self.protect(memory)
        } else {
            self.retire(memory)
        })
    }
}
