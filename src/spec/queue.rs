//! A first-in, first-out queue (Herlihy and Wing).

use super::Access::Draining;
use super::Type::{Any, Item};
use super::sequences::Sequences;
use super::{Family, Method, MethodId, Model, Spec, State, Step};
use crate::history::{Op, Value, Values};

pub(crate) const ENQ: MethodId = MethodId(0);
pub(crate) const DEQ: MethodId = MethodId(1);

pub(crate) static SPEC: Spec = Spec {
    family: Family::Queue,
    ..Spec::new(
        "queue",
        "first in, first out; null when empty",
        &[Method::new("enq", Draining, &[Item], &[]), Method::new("deq", Draining, &[], &[Any])],
        |_| Box::new(Queue::default()),
    )
};

#[derive(Default)]
struct Queue(Sequences);

impl Model for Queue {
    fn start(&mut self, _: Values) -> State {
        self.0.state(&[])
    }

    fn step(&mut self, state: State, op: &Op, _: u32) -> Option<Step> {
        match (op.method, &*self.0.items(state)) {
            (ENQ, _) => Step::writes(Values::NONE, self.0.appended(state, &[op.args.first()])),
            (_, []) => Step::reads(Values::one(Value::NULL)),
            (_, [front, rest @ ..]) => Step::writes(Values::one(*front), self.0.state(rest)),
        }
    }

    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}
