//! A first-in, first-out queue (Herlihy and Wing).

use super::Access::Draining;
use super::Type::{Any, Item};
use super::removals::{DOOMED, Removals};
use super::sequences::Sequences;
use super::{Family, Method, MethodId, Model, Spec, State, Step};
use crate::model::history::{Op, Value, Values};

pub(crate) const ENQ: MethodId = MethodId(0);
pub(crate) const DEQ: MethodId = MethodId(1);

pub(crate) static SPEC: Spec = Spec {
    family: Family::Queue,
    ..Spec::new(
        "queue",
        "first in, first out; null when empty",
        &[Method::new("enq", Draining, &[Item], &[]), Method::new("deq", Draining, &[], &[Any])],
        |context| Box::new(Queue(Sequences::new(Removals::new(context, ENQ)))),
    )
};

struct Queue(Sequences);

impl Model for Queue {
    fn start(&mut self, _: Values) -> State {
        Sequences::EMPTY
    }

    fn step(&mut self, state: State, op: &Op, _: u32) -> Option<Step> {
        let (Self(items), item) = (self, op.args.first());
        match op.method {
            ENQ if state == DOOMED || items.removals.of(item).until < items.cover(state).from => {
                Step::writes(Values::NONE, DOOMED)
            }
            ENQ => Step::writes(Values::NONE, items.push_back(state, item)),
            _ if state == DOOMED => None,
            _ => match items.pop_front(state) {
                Some(popped) => items.removals.step(popped),
                None => Step::reads(Values::one(Value::NULL)),
            },
        }
    }

    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}
