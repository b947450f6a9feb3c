//! What the culprit could have returned.

use super::Oracle;
use super::excerpt::Excerpt;
use crate::check::history::parts::Part;
use crate::check::history::search;
use crate::model::history::{Op, Value, Values};
use crate::model::spec::{Context, Model, State, Step};

/// Up to `limit` results that would repair the excerpt, each confirmed by checking it.
pub(super) fn alternatives(
    excerpt: &Excerpt<'_>,
    oracle: &Oracle<'_>,
    limit: usize,
) -> Vec<Values> {
    /// The search meets the culprit in most of its possible states long before it has failed.
    const DEAD_ENDS: u64 = 20_000;
    let (history, _) = excerpt.repaired(Some(MARK)).build();
    let model = history.spec.model(Context { symbols: &history.symbols, only: None });
    let mut spy = Spy { model, results: Vec::new() };
    search::find_run(
        &Part::whole(&history, oracle.condition),
        &mut spy,
        DEAD_ENDS,
        oracle.resources,
    );
    let candidates = spy.results.into_iter().rev().filter(|&result| result != MARK);
    candidates.filter(|&result| oracle.holds(&excerpt.repaired(Some(result)))).take(limit).collect()
}

/// A result that marks the culprit, and that no step gives.
const MARK: Values = Values::one(Value::UNSEEN);

/// Notes every result that the marked operation is offered.
struct Spy {
    model: Box<dyn Model>,
    results: Vec<Values>,
}

impl Model for Spy {
    fn start(&mut self, initial: Values) -> State {
        self.model.start(initial)
    }

    fn step(&mut self, state: State, op: &Op, branch: u32) -> Option<Step> {
        /// More alternatives than anyone would read.
        const ENOUGH: usize = 64;
        if op.result != MARK {
            return self.model.step(state, op, branch);
        }
        let step = self.model.step(state, &Op { result: Values::UNKNOWN, ..*op }, branch)?;
        if self.results.len() < ENOUGH && !self.results.contains(&step.result) {
            self.results.push(step.result);
        }
        Some(step)
    }

    fn flush(&mut self, memory: State, op: &Op) -> State {
        self.model.flush(memory, op)
    }

    fn bytes(&self) -> usize {
        self.model.bytes()
    }
}
