//! An integer that is added to atomically.

use super::Access::{Draining, Reading};
use super::Type::Integer;
use super::{Method, MethodId, Model, Spec, State, Step};
use crate::model::history::{Op, Value, Values};

pub(crate) const READ: MethodId = MethodId(0);
pub(crate) const ADD: MethodId = MethodId(1);
pub(crate) const FETCH_ADD: MethodId = MethodId(2);

pub(crate) static SPEC: Spec = Spec {
    initial: Values::one(Value::ZERO),
    initial_parts: &[("count", Integer)],
    skip: |initial, op| Values::one(Value::small(first(initial).wrapping_add(first(op.args)))),
    ..Spec::new(
        "counter",
        "an integer that starts at 0",
        &[
            Method::new("read", Reading, &[], &[Integer]),
            Method::new("add", Draining, &[Integer], &[]),
            Method::new("fetch_add", Draining, &[Integer], &[Integer]),
        ],
        |_| Box::new(Counter),
    )
};

fn first(values: Values) -> i64 {
    values.first().as_small().unwrap_or(0)
}

struct Counter;

impl Model for Counter {
    fn start(&mut self, initial: Values) -> State {
        State([first(initial), 0])
    }

    fn step(&mut self, State([count, _]): State, op: &Op, _: u32) -> Option<Step> {
        let (old, sum) =
            (Values::one(Value::small(count)), State([count.wrapping_add(first(op.args)), 0]));
        match op.method {
            READ => Step::reads(old),
            ADD => Step::writes(Values::NONE, sum),
            _ => Step::writes(old, sum),
        }
    }
}
