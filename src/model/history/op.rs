//! One call of a method.

use super::Values;
use crate::base::{ThreadId, Ticks};
use crate::model::spec::MethodId;

/// One of a history's objects, numbered densely from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ObjectId(pub u32);

/// An operation, or a fence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Op {
    pub method: MethodId,
    pub object: ObjectId,
    pub args: Values,
    /// [`Values::UNKNOWN`] if the operation is pending.
    pub result: Values,
    pub inv: Ticks,
    /// [`Ticks::NEVER`] if the operation is pending.
    pub ret: Ticks,
    /// A time by which this operation's stores and its thread's earlier ones were in memory, or
    /// [`Ticks::NEVER`].
    pub drained: Ticks,
    /// It never returned, so it may have taken effect with any result, or not at all.
    pub pending: bool,
}

impl Op {
    /// An operation that has begun and not yet returned.
    pub fn invoked(method: MethodId, object: ObjectId, args: Values, inv: Ticks) -> Self {
        let (ret, drained) = (Ticks::NEVER, Ticks::NEVER);
        Self { method, object, args, result: Values::UNKNOWN, inv, ret, drained, pending: true }
    }

    pub fn returned(self, result: Values, ret: Ticks) -> Self {
        Self { result, ret, pending: false, ..self }
    }

    /// The same call, as if it had never returned.
    pub fn unfinished(self) -> Self {
        Self::invoked(self.method, self.object, self.args, self.inv)
    }

    pub fn is_fence(&self) -> bool {
        self.method == MethodId::FENCE
    }

    /// Whether the operation may have had this result.
    #[inline]
    pub fn accepts(&self, result: Values) -> bool {
        self.result == result || self.result == Values::UNKNOWN
    }
}

/// Where an operation is in its history.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct OpId {
    pub thread: ThreadId,
    pub index: u32,
}
