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
struct Pairs {
    words: Sequences,
    /// The last read's state, how many pairs it dropped, and what it left. Its next branch goes on
    /// from there.
    dropped: Option<(State, usize, State)>,
}

impl Pairs {
    fn push(&mut self, state: State, pair: Values) -> State {
        pair.iter().fold(state, |state, word| self.words.push_back(state, word))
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
            Some(Values([self.words.get(state, 2 * place)?, self.words.get(state, 2 * place + 1)?]))
        };
        let (dropped, result) = if op.result == Values::UNKNOWN {
            (branch as usize, pair(branch as usize)?)
        } else {
            let pairs = (0..).map_while(pair).enumerate();
            pairs.filter(|&(_, pair)| pair == op.result).nth(branch as usize)?
        };
        // Of two equal pairs the first is the better, as it leaves other reads more to choose from.
        let more = op.result == Values::UNKNOWN && 2 * (dropped + 1) < Sequences::len(state);
        let known = self.dropped.filter(|&(from, count, _)| from == state && count <= dropped);
        let (_, done, rest) = known.unwrap_or((state, 0, state));
        let rest = (2 * done..2 * dropped)
            .try_fold(rest, |rest, _| Some(self.words.pop_front(rest)?.1))?;
        self.dropped = Some((state, dropped, rest));
        Some(Step {
            result,
            effect: if dropped == 0 { Effect::Reads } else { Effect::Writes(rest) },
            more,
            harmless: false,
        })
    }

    fn bytes(&self) -> usize {
        self.words.bytes()
    }
}
