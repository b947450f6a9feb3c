//! The histories that the papers define, read off a run.
//!
//! A run fixes the order of instructions and flushes, and leaves some freedom in the rest. Here a
//! call comes just before its first access, a return just after its last, and a marker leaves the
//! buffer as soon as the stores ahead of it have. An operation with no accesses is left out.

use std::collections::{BTreeSet, VecDeque};

use super::schedule::{Schedule, Step};
use crate::base::{ThreadId, Ticks};
use crate::model::machine::Model;
use crate::model::trace::{Action, Trace};

/// An operation, by its thread and its index there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Call {
    pub thread: ThreadId,
    pub index: usize,
}

/// An action of a history in Burckhardt et al., section 4. A call and a return each put a marker
/// in the store buffer, and the history shows when the marker comes out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HistoryEvent {
    Call(Call),
    Ret(Call),
    FlushCall(Call),
    FlushRet(Call),
}

impl HistoryEvent {
    pub fn call(self) -> Call {
        let (Self::Call(call) | Self::Ret(call) | Self::FlushCall(call) | Self::FlushRet(call)) =
            self;
        call
    }

    /// In the paper's words. `name` names an operation.
    pub fn describe(self, name: impl Fn(Call) -> String) -> String {
        match self {
            Self::Call(call) => format!("call {}", name(call)),
            Self::Ret(call) => format!("ret {}", name(call)),
            Self::FlushCall(_) => "flush(call)".into(),
            Self::FlushRet(_) => "flush(ret)".into(),
        }
    }
}

/// A step of the machine, or an event between two steps.
#[derive(Clone, Copy, Debug)]
pub(super) enum Moment {
    Step(Step),
    Event(HistoryEvent),
}

/// One thread's store buffer, with the markers in it.
#[derive(Clone, Default)]
struct Buffer {
    /// Indices of accesses.
    stores: BTreeSet<u32>,
    /// Each marker's flush, with the index of the first access behind it.
    markers: VecDeque<(u32, HistoryEvent)>,
}

impl Buffer {
    fn flush_markers(&mut self, moments: &mut Vec<Moment>) {
        while let Some(&(behind, flush)) = self.markers.front()
            && self.stores.first().is_none_or(|&oldest| oldest >= behind)
        {
            self.markers.pop_front();
            moments.push(Moment::Event(flush));
        }
    }
}

impl Schedule {
    /// The full history of Burckhardt et al., with `flush(call)` and `flush(ret)`.
    pub fn burckhardt_history(&self, trace: &Trace) -> Vec<HistoryEvent> {
        let event = |moment| match moment {
            Moment::Event(event) => Some(event),
            Moment::Step(_) => None,
        };
        self.moments(trace).into_iter().filter_map(event).collect()
    }

    /// Derrick and Smith's `trans(h)`: calls and returns only, with each return moved to the flush
    /// of its operation's last store if that is later. An operation that stores nothing returns on
    /// time, even while earlier stores are buffered.
    pub fn transformed_history(&self, trace: &Trace) -> Vec<HistoryEvent> {
        let moments = self.moments(trace);
        let mut returned: BTreeSet<_> = (moments.iter())
            .filter_map(|moment| match moment {
                Moment::Event(HistoryEvent::Ret(call)) => Some(*call),
                _ => None,
            })
            .collect();
        // Backwards, an effective return is the first sign of its operation.
        let event = |moment| {
            let call = match moment {
                Moment::Event(call @ HistoryEvent::Call(_)) => return Some(call),
                Moment::Event(HistoryEvent::Ret(call)) => call,
                Moment::Step(step) if step.flush => call_of(trace, step)?,
                _ => return None,
            };
            returned.remove(&call).then_some(HistoryEvent::Ret(call))
        };
        let mut history: Vec<_> = moments.into_iter().rev().filter_map(event).collect();
        history.reverse();
        history
    }

    /// The steps, with the events of the full history in their places.
    pub(super) fn moments(&self, trace: &Trace) -> Vec<Moment> {
        let mut moments = Vec::new();
        let mut buffers = vec![Buffer::default(); trace.threads.len()];
        for &step in self.steps.iter().filter(|step| !trace.is_final(step.access)) {
            let index = step.access.index;
            let buffer = &mut buffers[step.access.thread.index()];
            let issued_by = call_of(trace, step).filter(|_| !step.flush);
            let operation =
                issued_by.map(|call| (call, &trace.thread(call.thread).operations[call.index]));

            if let Some((call, operation)) = operation
                && operation.accesses.start == index as usize
            {
                moments.push(Moment::Event(HistoryEvent::Call(call)));
                buffer.markers.push_back((index, HistoryEvent::FlushCall(call)));
                buffer.flush_markers(&mut moments);
            }
            moments.push(Moment::Step(step));
            let is_store = matches!(trace.access(step.access).action, Action::Store { .. });
            if step.flush {
                buffer.stores.remove(&index);
            } else if is_store && self.model != Model::Sc {
                buffer.stores.insert(index);
            }
            if let Some((call, operation)) = operation
                && operation.accesses.end == index as usize + 1
                && operation.ret != Ticks::NEVER
            {
                moments.push(Moment::Event(HistoryEvent::Ret(call)));
                buffer.markers.push_back((index + 1, HistoryEvent::FlushRet(call)));
            }
            buffer.flush_markers(&mut moments);
        }
        moments
    }
}

fn call_of(trace: &Trace, step: Step) -> Option<Call> {
    let thread = step.access.thread;
    Some(Call { thread, index: trace.thread(thread).operation_of(step.access.index as usize)? })
}
