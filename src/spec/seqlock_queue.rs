//! The seqlock with no store buffers in its specification (TSO-to-SC linearizability, as given in
//! the conclusion of the quiescent consistency paper).
//!
//! A write joins a queue. A read drops any number of pairs from the front and returns the next,
//! so reads may lag behind writes but never go back.

use super::Access::Draining;
use super::Type::Any;
use super::register::WRITE;
use super::sequences::Sequences;
use super::{Effect, Method, Model, Spec, State, Step};
use crate::history::{Op, Value, Values};

pub(super) static SPEC: Spec = Spec {
    initial: Values([Value::ZERO; 2]),
    initial_parts: &[("first word", Any), ("second word", Any)],
    ..Spec::new(
        "seqlock-queue",
        "a non-deterministic seqlock whose reads may lag but never go back",
        &[
            Method::new("read", Draining, &[], &[Any, Any]),
            Method::new("write", Draining, &[Any, Any], &[]),
        ],
        |_| Box::new(Pairs::default()),
    )
};

#[derive(Default)]
struct Pairs(Sequences);

impl Model for Pairs {
    fn start(&mut self, initial: Values) -> State {
        self.0.state(&initial.0)
    }

    fn step(&mut self, state: State, op: &Op, branch: u32) -> Option<Step> {
        if op.method == WRITE {
            return Step::writes(Values::NONE, self.0.appended(state, &op.args.0));
        }
        let items = self.0.items(state);
        let pairs = items.as_chunks().0.iter().map(|&pair| Values(pair)).enumerate();
        let mut matching = pairs.filter(|&(_, pair)| op.accepts(pair)).skip(branch as usize);
        let (dropped, result) = matching.next()?;
        let effect = match dropped {
            0 => Effect::Reads,
            _ => Effect::Writes(self.0.state(&items[2 * dropped..])),
        };
        Some(Step { result, effect, more: matching.next().is_some() })
    }

    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}
