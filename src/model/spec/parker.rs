//! A thread parks until a condition holds, and another makes it hold and unparks it.

use super::Access::{Draining, Reading};
use super::Type::Bool;
use super::{Method, MethodId, Model, Spec, State, Step};
use crate::model::history::{Op, Values};

pub(crate) const PREPARE: MethodId = MethodId(0);
pub(crate) const PARK: MethodId = MethodId(1);
#[cfg_attr(not(feature = "cli"), expect(dead_code))]
pub(crate) const UNPARK: MethodId = MethodId(2);

pub(crate) static SPEC: Spec = Spec::new(
    "parker",
    "prepare says if it has to park; park outlasts unpark, and must say that it was woken",
    &[
        Method::new("prepare", Draining, &[], &[Bool]),
        Method::new("park", Reading, &[], &[Bool]),
        Method::new("unpark", Draining, &[], &[]),
    ],
    |_| Box::new(Parker),
);

const WAITING: State = State([0, 0]);
const UNPARKED: State = State([1, 0]);

struct Parker;

impl Model for Parker {
    fn start(&mut self, _: Values) -> State {
        WAITING
    }

    fn step(&mut self, state: State, op: &Op, _: u32) -> Option<Step> {
        match op.method {
            PREPARE => Step::reads(state == WAITING),
            PARK => Step::reads(true).filter(|_| state == UNPARKED),
            _ => Step::writes(Values::NONE, UNPARKED),
        }
    }
}
