//! A work-stealing deque: its owner works at the bottom, and thieves take from the top.

use super::Access::{Buffered, Draining};
use super::Type::{Any, Item};
use super::removals::Removals;
use super::sequences::Sequences;
use super::{Method, MethodId, Model, Spec, State, Step};
use crate::model::history::{Op, Value, Values};

pub(crate) const PUSH: MethodId = MethodId(0);
pub(crate) const TAKE: MethodId = MethodId(1);
#[cfg_attr(not(feature = "cli"), expect(dead_code))]
pub(crate) const STEAL: MethodId = MethodId(2);

pub(crate) static SPEC: Spec = Spec::new(
    "deque",
    "take gives the newest task and steal the oldest; steal may give up and return null",
    &[
        Method::new("push", Buffered, &[Item], &[]),
        Method::new("take", Draining, &[], &[Any]),
        Method::new("steal", Draining, &[], &[Any]),
    ],
    |context| Box::new(Deque(Sequences::new(Removals::new(context, PUSH)))),
);

struct Deque(Sequences);

impl Model for Deque {
    fn start(&mut self, _: Values) -> State {
        Sequences::EMPTY
    }

    fn step(&mut self, state: State, op: &Op, branch: u32) -> Option<Step> {
        let nothing = Step::reads(Values::one(Value::NULL));
        match op.method {
            PUSH => Step::writes(Values::NONE, self.0.push_back(state, op.args.first())),
            TAKE => self.0.pop_back(state).map_or(nothing, |task| self.0.removals.step(task)),
            _ => {
                let stolen = self.0.pop_front(state).and_then(|task| self.0.removals.step(task));
                Step::one_of([stolen, nothing], op, branch)
            }
        }
    }

    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}
