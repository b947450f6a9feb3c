//! A thread that uses up its permit, tests its condition, and parks until the next permit.

use std::marker::PhantomData;

use tsotrace_algorithms::FencePolicy;
use tsotrace_asm::{Fence, Memory};

use super::{Line, words};
use crate::model::client::{Client, Role, Session, Sharing};
use crate::model::object::{Call, Caller, Object};
use crate::model::reply::Reply;
use crate::model::spec::parker::{PARK, PREPARE, UNPARK};

pub(crate) static CLIENT: Client = Client {
    sessions: &[
        Session::new(1, &[PREPARE, PARK]).attempt().by(Role::Owner),
        Session::new(1, &[UNPARK]).by(Role::Guest),
    ],
    sharing: Sharing::InTurn(1),
    length: 32,
};

pub(super) struct Parker<F> {
    permit: Line,
    condition: Line,
    /// Not part of the protocol: it tells the sleeper that no more help is coming.
    waker_done: Line,
    policy: PhantomData<F>,
}

words!(Parker { permit: 1, condition: 0, waker_done: 0 });

impl<F: FencePolicy> Parker<F> {
    /// Returns whether the sleeper has to park.
    #[inline(always)]
    fn prepare(&self, memory: &impl Memory) -> bool {
        F::publish(memory, &self.permit, 0);
        memory.load(&self.condition) == 0
    }

    /// Returns whether the sleeper ever wakes.
    #[inline(always)]
    fn park(&self, memory: &impl Memory) -> bool {
        memory.wait_until(&self.waker_done, |done| done != 0);
        memory.load(&self.permit) != 0
    }

    #[inline(always)]
    fn unpark(&self, memory: &impl Memory) {
        memory.store(&self.condition, 1);
        memory.fence(Fence::Mfence);
        memory.store(&self.permit, 1);
        memory.store(&self.waker_done, 1);
    }
}

impl<F: FencePolicy> Object for Parker<F> {
    #[inline(always)]
    fn perform(&self, memory: &impl Memory, _: &mut Caller, call: Call) -> Reply {
        match call.method {
            PREPARE => Reply::Bool(self.prepare(memory)),
            PARK => Reply::Bool(self.park(memory)),
            _ => {
                self.unpark(memory);
                Reply::Done
            }
        }
    }
}
