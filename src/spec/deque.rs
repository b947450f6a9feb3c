//! A work-stealing deque: its owner works at the bottom, and thieves take from the top.

use super::Access::{Buffered, Draining};
use super::Type::{Any, Item};
use super::sequences::Sequences;
use super::{Method, MethodId, Model, Spec, State, Step};
use crate::history::{Op, Value, Values};

pub(crate) const PUSH: MethodId = MethodId(0);
pub(crate) const TAKE: MethodId = MethodId(1);
pub(crate) const STEAL: MethodId = MethodId(2);

pub(crate) static SPEC: Spec = Spec::new(
    "deque",
    "take gives the newest task and steal the oldest; steal may give up and return null",
    &[
        Method::new("push", Buffered, &[Item], &[]),
        Method::new("take", Draining, &[], &[Any]),
        Method::new("steal", Draining, &[], &[Any]),
    ],
    |_| Box::new(Deque::default()),
);

#[derive(Default)]
struct Deque(Sequences);

impl Model for Deque {
    fn start(&mut self, _: Values) -> State {
        self.0.state(&[])
    }

    fn step(&mut self, state: State, op: &Op, branch: u32) -> Option<Step> {
        let nothing = Step::reads(Values::one(Value::NULL));
        match (op.method, &*self.0.items(state)) {
            (PUSH, _) => Step::writes(Values::NONE, self.0.appended(state, &[op.args.first()])),
            (_, []) => nothing,
            (TAKE, [rest @ .., newest]) => Step::writes(Values::one(*newest), self.0.state(rest)),
            (_, [oldest, rest @ ..]) => Step::one_of(
                [Step::writes(Values::one(*oldest), self.0.state(rest)), nothing],
                op,
                branch,
            ),
        }
    }

    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}
