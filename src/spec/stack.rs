//! A last-in, first-out stack.

use rustc_hash::FxHashMap;

use super::Access::Draining;
use super::Type::{Any, Item};
use super::{Method, MethodId, Model, Spec, State, Step};
use crate::history::{Op, Value, Values};

pub(crate) const PUSH: MethodId = MethodId(0);
pub(crate) const POP: MethodId = MethodId(1);

pub(crate) static SPEC: Spec = Spec::new(
    "stack",
    "last in, first out; null when empty",
    &[Method::new("push", Draining, &[Item], &[]), Method::new("pop", Draining, &[], &[Any])],
    |_| Box::new(Stack::default()),
);

/// The state is the top item, or null, and the number of the state beneath it.
#[derive(Default)]
struct Stack {
    covered: Vec<State>,
    numbers: FxHashMap<State, i64>,
}

impl Model for Stack {
    fn start(&mut self, _: Values) -> State {
        State([Value::NULL.bits(), -1])
    }

    fn step(&mut self, state: State, op: &Op, _: u32) -> Option<Step> {
        let State([top, beneath]) = state;
        if op.method == PUSH {
            let number = *self.numbers.entry(state).or_insert_with(|| {
                self.covered.push(state);
                self.covered.len() as i64 - 1
            });
            return Step::writes(Values::NONE, State([op.args.first().bits(), number]));
        }
        let top = Values::one(Value::from_bits(top));
        match usize::try_from(beneath) {
            Ok(beneath) => Step::writes(top, self.covered[beneath]),
            Err(_) => Step::reads(top),
        }
    }

    fn bytes(&self) -> usize {
        self.covered.capacity() * size_of::<State>()
            + self.numbers.capacity() * size_of::<(State, i64)>()
    }
}
