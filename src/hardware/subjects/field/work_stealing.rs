//! A work-stealing deque, whose owner needs no locked instruction unless one task is left.

use std::marker::PhantomData;

use tsotrace_algorithms::FencePolicy;
use tsotrace_asm::{Fence, Memory, Word};

use super::{Line, words};
use crate::model::client::{Client, Role, Session, Sharing};
use crate::model::object::{Call, Caller, Object};
use crate::model::reply::Reply;
use crate::model::spec::deque::{PUSH, STEAL, TAKE};

/// The bug needs two tasks: the thief steals both while the owner's claim on one is buffered.
pub(crate) static CLIENT: Client = Client {
    sessions: &[
        Session::new(1, &[PUSH, PUSH, TAKE, TAKE]).by(Role::Owner),
        Session::new(1, &[STEAL; 4]).by(Role::Guest),
    ],
    sharing: Sharing::Among(1),
    length: 32,
};

/// The tasks are those from `top` up to `bottom`, in a ring of two. Both counts start at 1, so
/// that `bottom - 1` never wraps.
pub(super) struct WorkStealing<F> {
    top: Line,
    bottom: Line,
    even_task: Word,
    odd_task: Word,
    policy: PhantomData<F>,
}

words!(WorkStealing { top: 1, bottom: 1, even_task: 0, odd_task: 0 });

impl<F: FencePolicy> WorkStealing<F> {
    #[inline(always)]
    fn slot(&self, index: u64) -> &Word {
        if index.is_multiple_of(2) { &self.even_task } else { &self.odd_task }
    }

    #[inline(always)]
    fn push(&self, memory: &impl Memory, task: u64) {
        let bottom = memory.load(&self.bottom);
        memory.store(self.slot(bottom), task);
        memory.store(&self.bottom, bottom + 1);
    }

    #[inline(always)]
    fn take(&self, memory: &impl Memory) -> Option<u64> {
        let last = memory.load(&self.bottom) - 1;
        F::publish(memory, &self.bottom, last);
        let top = memory.load(&self.top);
        if top < last {
            return Some(memory.load(self.slot(last)));
        }
        let won = top == last && memory.compare_exchange(&self.top, top, top + 1).is_ok();
        memory.store(&self.bottom, last + 1);
        won.then(|| memory.load(self.slot(last)))
    }

    #[inline(always)]
    fn steal(&self, memory: &impl Memory) -> Option<u64> {
        let top = memory.load(&self.top);
        // Portable deques have this fence. On x86 it only makes every `steal` a draining one.
        memory.fence(Fence::Locked);
        if top >= memory.load(&self.bottom) {
            return None;
        }
        let task = memory.load(self.slot(top));
        memory.compare_exchange(&self.top, top, top + 1).ok().map(|_| task)
    }
}

impl<F: FencePolicy> Object for WorkStealing<F> {
    #[inline(always)]
    fn perform(&self, memory: &impl Memory, _: &mut Caller, call: Call) -> Reply {
        let task = match call.method {
            TAKE => self.take(memory),
            STEAL => self.steal(memory),
            _ => {
                self.push(memory, call.args[0]);
                return Reply::Done;
            }
        };
        task.map_or(Reply::Null, Reply::Word)
    }
}
