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
use crate::model::history::{Op, Value, Values};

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

impl Pairs {
    fn push(&mut self, state: State, pair: Values) -> State {
        pair.iter().fold(state, |state, word| self.0.push_back(state, word))
    }
}

impl Model for Pairs {
    fn start(&mut self, initial: Values) -> State {
        self.push(Sequences::EMPTY, initial)
    }

    fn step(&mut self, state: State, op: &Op, branch: u32) -> Option<Step> {
        if op.method == WRITE {
            return Step::writes(Values::NONE, self.push(state, op.args));
        }
        let pair = |place: usize| {
            Some(Values([self.0.get(state, 2 * place)?, self.0.get(state, 2 * place + 1)?]))
        };
        let pairs = (0..).map_while(pair).enumerate();
        let (dropped, result) = pairs.filter(|&(_, pair)| op.accepts(pair)).nth(branch as usize)?;
        // Of two equal pairs the first is the better, as it leaves other reads more to choose from.
        let more = op.result == Values::UNKNOWN && 2 * (dropped + 1) < Sequences::len(state);
        let rest = (0..2 * dropped).try_fold(state, |state, _| Some(self.0.pop_front(state)?.1))?;
        Some(Step {
            result,
            effect: if dropped == 0 { Effect::Reads } else { Effect::Writes(rest) },
            more,
        })
    }

    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}
