//! Which operations of a run on the TSO machine missed another thread's buffered store.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::Action;
use crate::model::history::{History, Op, OpId};
use crate::model::spec::{Access, Context, Effect};

/// An operation that could not have returned what it did if `store` had been flushed by then.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Miss {
    pub op: OpId,
    pub store: OpId,
}

/// In the order of `run`, which must be valid.
pub(super) fn misses(history: &History, run: &[Action]) -> Vec<Miss> {
    let mut model = history.spec.model(Context { symbols: &history.symbols, only: None });
    let start = model.start(history.initial);
    let cell = |op: &Op| (op.object, (history.spec.cell)(op));
    let mut memory = FxHashMap::default();
    let mut buffers = vec![VecDeque::<OpId>::new(); history.threads.len()];
    let mut misses = Vec::new();
    for &action in run {
        let (Action::Step { op: id, .. } | Action::Flush { op: id }) = action;
        let (op, thread) = (&history[id], id.thread.index());
        let state = memory.entry(cell(op)).or_insert(start);
        let Action::Step { branch, .. } = action else {
            buffers[thread].pop_front();
            *state = model.flush(*state, op);
            continue;
        };
        let stores = |thread: usize| {
            buffers[thread].iter().copied().filter(|&store| cell(&history[store]) == cell(op))
        };
        for other in (0..buffers.len()).filter(|&other| other != thread) {
            let mut sooner = *state;
            let missed = stores(other).find(|&store| {
                sooner = model.flush(sooner, &history[store]);
                let view =
                    stores(thread).fold(sooner, |view, own| model.flush(view, &history[own]));
                !model.step(view, op, 0).is_some_and(|step| op.accepts(step.result))
            });
            misses.extend(missed.map(|store| Miss { op: id, store }));
        }
        let view = stores(thread).fold(*state, |view, own| model.flush(view, &history[own]));
        let Some(step) = model.step(view, op, branch) else { break };
        match (history.access(op), step.effect) {
            (Access::Draining, _) => *state = step.after(view),
            (_, Effect::Reads) => {}
            (_, Effect::Writes(_)) => buffers[thread].push_back(id),
            (_, Effect::Claims { claimed, .. }) => {
                *state = claimed;
                buffers[thread].push_back(id);
            }
        }
    }
    misses
}
