//! Replays an explanation against the definition of `tso`, to vouch for it before it is shown.
//!
//! It shares nothing with the search but the specification: it has real buffers, keeps the fences,
//! and works out deadlines for itself.

use std::collections::{HashMap, VecDeque};

use super::Action;
use crate::base::{Resources, Ticks};
use crate::model::history::{History, Op, OpId, Thread};
use crate::model::spec::{Access, Context, Effect};

/// Whether `actions` is a run of the specification on the TSO machine that gives every result of
/// `history`, within its stamps and deadlines. It is `false` too if resources run out.
pub(super) fn explains(history: &History, actions: &[Action], resources: &dyn Resources) -> bool {
    gives_the_results(history, actions, resources).is_some() && fits_the_stamps(history, actions)
}

fn gives_the_results(
    history: &History,
    actions: &[Action],
    resources: &dyn Resources,
) -> Option<()> {
    let mut model = history.spec.model(Context { symbols: &history.symbols, only: None });
    let start = model.start(history.initial);
    let cell = |op: &Op| (op.object, (history.spec.cell)(op));
    let mut memory = HashMap::new();
    let mut buffers = vec![VecDeque::<OpId>::new(); history.threads.len()];
    let mut next = vec![0; history.threads.len()];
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
        // Only walking a deep buffer makes this slower than reading the history was.
        require(buffer.len() < 64 || resources.spend(model.bytes()).is_ok())?;
        let own = buffer.iter().map(|&id| &history[id]).filter(|other| cell(other) == cell(op));
        let view = own.fold(*state, |view, other| model.flush(view, other));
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
    require(
        left_out.all(|op| op.pending || op.is_fence()) && buffers.iter().all(VecDeque::is_empty),
    )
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
