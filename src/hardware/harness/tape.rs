//! Records calls that are decided as the round goes, by a user's own client.
//!
//! The round's script is then a row of blank slots. It still says when to wait, how much ballast
//! to store and where the fence points go.

use tsotrace_asm::{spin, stamp};

use super::provoke::Provoked;
use super::recorder::{Instruments, Script, Slot, fence_point};
use super::{Call, Client, Reply, Session, Sharing};
use crate::model::spec::MethodId;

/// A client whose scripts have room for this many calls.
pub(crate) fn blank_client(calls: usize) -> &'static Client {
    static BLANK: [Session; 1] = [Session::new(1, &[MethodId(0)])];
    Box::leak(Box::new(Client {
        sessions: &BLANK,
        sharing: Sharing::Among(1),
        length: calls as u32,
    }))
}

pub(crate) struct Tape<'a> {
    slots: std::slice::Iter<'a, Slot>,
    memory: &'a Provoked<'a>,
    room: usize,
}

/// A call that has returned, and stays pending in the log until it is given its result.
#[must_use]
pub(crate) struct Returned<'a> {
    slot: &'a Slot,
    at: u64,
}

impl Returned<'_> {
    #[inline]
    pub fn with(self, reply: Reply) {
        self.slot.log_return(reply, self.at);
    }
}

impl<'a> Tape<'a> {
    pub fn new(script: &'a Script, memory: &'a Provoked<'a>) -> Self {
        let slots = script.slots().iter();
        Self { room: slots.clone().filter(|slot| !slot.is_fence()).count(), slots, memory }
    }

    /// How many more calls fit.
    pub fn room(&self) -> usize {
        self.room
    }

    /// Runs `code` between two stamps. There must be room.
    #[inline]
    pub fn call<T>(&mut self, call: Call, code: impl FnOnce() -> T) -> (T, Returned<'a>) {
        let slot = loop {
            match self.slots.next().expect("callers keep within the room") {
                slot if slot.is_fence() => fence_point(slot),
                slot => break slot,
            }
        };
        self.room -= 1;
        slot.fill(call);
        spin(slot.gap);
        self.memory.before_call(slot.ballast);
        slot.log_invocation(stamp());
        let value = code();
        (value, Returned { slot, at: stamp() })
    }

    /// Ends the round with its fence.
    pub fn finish(mut self) {
        self.slots.next_back().into_iter().for_each(fence_point);
    }
}
