//! Initialisation by double-checked locking.
//!
//! `get_or_init` is an unlocked read and, if that finds nothing, the abstract lock, a second
//! read, and one buffered entry that publishes the value and frees the lock. A caller whose second
//! read finds a value is modelled as if its first had come that late. That gives the same result,
//! and the lock that it held meanwhile could only have delayed other threads.

use super::Access::{Buffered, Reading};
use super::Type::{Any, Item};
use super::{Effect, Family, Method, MethodId, Model, Spec, State, Step};
use crate::model::history::{Op, Value, Values};

pub(crate) const GET: MethodId = MethodId(0);
pub(crate) const GET_OR_INIT: MethodId = MethodId(1);

pub(crate) static SPEC: Spec = Spec {
    family: Family::Once,
    initial: Values::one(Value::NULL),
    ..Spec::new(
        "dcl",
        "a value that its first caller initialises",
        &[
            Method::new("get", Reading, &[], &[Any]),
            Method::new("get_or_init", Buffered, &[Item], &[Any]),
        ],
        |_| Box::new(Once),
    )
};

/// The state is the value or null, and 1 while the lock is held.
struct Once;

impl Model for Once {
    fn start(&mut self, _: Values) -> State {
        State([Value::NULL.bits(), 0])
    }

    fn step(&mut self, state: State, op: &Op, _: u32) -> Option<Step> {
        let State([bits, locked]) = state;
        let value = Value::from_bits(bits);
        if op.method == GET || value != Value::NULL {
            return Step::reads(Values::one(value));
        }
        let effect = Effect::Claims { claimed: State([bits, 1]), published: self.flush(state, op) };
        (locked == 0).then_some(Step { result: op.args, effect, more: false, harmless: false })
    }

    fn flush(&mut self, _: State, op: &Op) -> State {
        State([op.args.first().bits(), 0])
    }
}
