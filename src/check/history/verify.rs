//! Replays an explanation against the definition of `tso`, to vouch for it before it is shown.
//!
//! It shares nothing with the search but the specification: it has real buffers, keeps the fences,
//! and works out deadlines for itself.

use std::collections::{HashMap, VecDeque};

use super::Action;
use crate::base::{Resources, Ticks};
use crate::model::history::{History, Op, OpId, Thread};
use crate::model::spec::{Access, Context, Effect, Model};

/// How many of each buffer's oldest stores are tried as the one that an operation missed.
const MOST_TRIED: usize = 32;

/// An operation that could not have returned what it did if `store` had been flushed by then.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Miss {
    pub op: OpId,
    pub store: OpId,
}

/// Checks that `actions` is a run of the specification on the TSO machine that gives every result
/// of `history`, within its stamps and deadlines, and lists its misses. `None` if it is no such
/// run, or if resources run out.
pub(super) fn verify(
    history: &History,
    actions: &[Action],
    resources: &dyn Resources,
) -> Option<Vec<Miss>> {
    let mut model = history.spec.model(Context { symbols: &history.symbols, only: None });
    let start = model.start(history.initial);
    let cell = |op: &Op| (op.object, (history.spec.cell)(op));
    let mut memory = HashMap::new();
    let mut buffers = vec![VecDeque::<OpId>::new(); history.threads.len()];
    let mut next = vec![0; history.threads.len()];
    let mut misses = Vec::new();
    let require = |holds: bool| holds.then_some(());
    for &action in actions {
        let (Action::Step { op: id, .. } | Action::Flush { op: id }) = action;
        let (op, thread) = (&history[id], id.thread.index());
        let (buffer, state) = (&mut buffers[thread], memory.entry(cell(op)).or_insert(start));
        let Action::Step { branch, .. } = action else {
            require(buffer.pop_front() == Some(id))?;
            *state = model.flush(*state, op);
            continue;
        };
        let passed = history.threads[thread].ops.get(next[thread]..id.index as usize)?;
        require(passed.iter().all(Op::is_fence) && (passed.is_empty() || buffer.is_empty()))?;
        next[thread] = id.index as usize + 1;
        // Only walking deep buffers makes this slower than reading the history was.
        let buffered: usize = buffers.iter().map(VecDeque::len).sum();
        require(buffered < 64 || resources.spend(model.bytes()).is_ok())?;
        let stores = |thread: usize| {
            buffers[thread].iter().copied().filter(|&store| cell(&history[store]) == cell(op))
        };
        let view = |model: &mut dyn Model, memory| {
            stores(thread).fold(memory, |view, own| model.flush(view, &history[own]))
        };
        for other in (0..buffers.len()).filter(|&other| other != thread) {
            let mut sooner = *state;
            let missed = stores(other).take(MOST_TRIED).find(|&store| {
                sooner = model.flush(sooner, &history[store]);
                let view = view(&mut *model, sooner);
                !model.step(view, op, 0).is_some_and(|step| op.accepts(step.result))
            });
            misses.extend(missed.map(|store| Miss { op: id, store }));
        }
        let (view, buffer) = (view(&mut *model, *state), &mut buffers[thread]);
        let step = model.step(view, op, branch).filter(|step| op.accepts(step.result))?;
        match (history.access(op), step.effect) {
            (Access::Draining, _) => {
                *state = require(buffer.is_empty()).map(|()| step.after(view))?
            }
            (_, Effect::Reads) => {}
            (_, Effect::Writes(_)) => buffer.push_back(id),
            (_, Effect::Claims { claimed, .. }) => {
                *state = require(buffer.is_empty()).map(|()| claimed)?;
                buffer.push_back(id);
            }
        }
    }
    let mut left_out =
        history.threads.iter().zip(next).flat_map(|(thread, next)| &thread.ops[next..]);
    require(left_out.all(|op| op.pending || op.is_fence()))?;
    (buffers.iter().all(VecDeque::is_empty) && fits_the_stamps(history, actions)).then_some(misses)
}

/// Whether no action comes before one whose window had closed before its own opened.
fn fits_the_stamps(history: &History, actions: &[Action]) -> bool {
    let deadlines = Vec::from_iter(history.threads.iter().map(|thread| deadlines(history, thread)));
    // The first window to close among the later actions: of each thread, and of all.
    let (mut own, mut any) = (vec![Ticks::NEVER; history.threads.len()], Ticks::NEVER);
    actions.iter().rev().all(|&action| {
        let (id, closes) = match action {
            Action::Step { op, .. } => (op, history[op].ret),
            Action::Flush { op } => (op, deadlines[op.thread.index()][op.index as usize]),
        };
        let own = &mut own[id.thread.index()];
        let fits = history[id].inv <= (*own).min(any + history.skew);
        (*own, any) = (closes.min(*own), closes.min(any));
        fits
    })
}

fn deadlines(history: &History, thread: &Thread) -> Vec<Ticks> {
    let (mut deadlines, mut later) = (vec![Ticks::NEVER; thread.ops.len()], Ticks::NEVER);
    for (op, deadline) in thread.ops.iter().zip(&mut deadlines).rev() {
        *deadline = later.min(op.drained);
        let draining = (history.access(op) == Access::Draining).then_some(op.ret);
        later = thread.fences_in(op).iter().copied().chain(draining).fold(*deadline, Ticks::min);
    }
    deadlines
}
