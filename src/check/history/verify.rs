//! Replays an explanation against the definition of `tso`, to vouch for it before it is shown.
//!
//! It shares nothing with the search but the specification: it has real buffers, keeps the fences,
//! works out deadlines for itself, and compares every pair of actions.

use std::collections::{HashMap, VecDeque};

use super::Action;
use crate::base::Ticks;
use crate::model::history::{History, Op, OpId};
use crate::model::spec::{Access, Context, Effect};

/// Whether `actions` is a run of the specification on the TSO machine that gives every result of
/// `history`, within its stamps and deadlines.
pub(super) fn explains(history: &History, actions: &[Action]) -> bool {
    gives_the_results(history, actions).is_some() && fits_the_stamps(history, actions)
}

fn gives_the_results(history: &History, actions: &[Action]) -> Option<()> {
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

fn fits_the_stamps(history: &History, actions: &[Action]) -> bool {
    let window = |&action: &Action| match action {
        Action::Step { op, .. } => (op.thread, history[op].inv, history[op].ret),
        Action::Flush { op } => (op.thread, history[op].inv, deadline(history, op)),
    };
    let windows: Vec<_> = actions.iter().map(window).collect();
    windows.iter().enumerate().all(|(index, &(thread, opens, _))| {
        windows[index + 1..].iter().all(|&(other, _, closes)| {
            closes + if other == thread { Ticks::ZERO } else { history.skew } >= opens
        })
    })
}

fn deadline(history: &History, id: OpId) -> Ticks {
    let thread = &history.threads[id.thread.index()];
    let later = &thread.ops[id.index as usize + 1..];
    let fences = later.iter().flat_map(|op| thread.fences_in(op)).copied();
    let draining =
        later.iter().filter(|op| history.access(op) == Access::Draining).map(|op| op.ret);
    later
        .iter()
        .map(|op| op.drained)
        .chain(draining)
        .chain(fences)
        .fold(history[id].drained, Ticks::min)
}
