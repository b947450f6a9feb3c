//! Turns a round's logs into a trace.

use std::fmt::Arguments;
use std::sync::Arc;

use crossbeam_utils::CachePadded;
use rustc_hash::FxHashMap;
use tsotrace_asm::{Fence, Word};

use super::recorder::{self, Script};
use super::tracer::{Entry, Kind, Traced};
use crate::base::{Error, Result, ThreadId};
use crate::model::history::{History, ObjectId, Thread};
use crate::model::machine::Location;
use crate::model::object::Object;
use crate::model::trace::{Access, Action, Trace, Variable};

/// A round's objects, if their code is written against `Memory`.
pub(crate) trait Traceable {
    fn play_traced(&self, script: &Script, memory: &Traced<'_>, thread: ThreadId);

    /// Visits every shared word, always in the same order.
    fn each_word(&self, visit: &mut dyn FnMut(ObjectId, Arguments<'_>, &Word));
}

impl<O: Object> Traceable for Vec<CachePadded<O>> {
    fn play_traced(&self, script: &Script, memory: &Traced<'_>, thread: ThreadId) {
        recorder::play(self, script, memory, thread);
    }

    fn each_word(&self, visit: &mut dyn FnMut(ObjectId, Arguments<'_>, &Word)) {
        for (id, object) in (0..).map(ObjectId).zip(self) {
            object.each_word(&mut |name, word| visit(id, name, word));
        }
    }
}

/// The names and values of fresh objects' words. `prefix` names an object, if there are several.
pub(super) fn variables(
    objects: &dyn Traceable,
    prefix: impl Fn(ObjectId) -> String,
) -> Arc<[Variable]> {
    let mut variables = Vec::new();
    objects.each_word(&mut |object, name, word| {
        variables
            .push(Variable { name: format!("{}{name}", prefix(object)), initial: word.peek() });
    });
    variables.into()
}

/// Whether fresh objects start as `variables` says. If not, a replay would blame the hardware.
pub(super) fn start_as(objects: &dyn Traceable, variables: &[Variable]) -> bool {
    let (mut expected, mut same) = (variables.iter(), true);
    objects.each_word(&mut |_, _, word| {
        same &= expected.next().is_some_and(|variable| variable.initial == word.peek());
    });
    same && expected.next().is_none()
}

/// Joins each thread's log to its operations.
pub(super) fn trace(
    objects: &dyn Traceable,
    variables: &Arc<[Variable]>,
    history: &History,
    logs: &[&Vec<Entry>],
) -> Result<Trace> {
    let mut locations = FxHashMap::default();
    let mut count = 0;
    objects.each_word(&mut |_, _, word| {
        locations.insert(word.as_ptr().addr(), Location(count));
        count += 1;
    });
    let thread = |(Thread { label, ops, .. }, log): (&Thread, &&Vec<Entry>)| {
        let mut thread = crate::model::trace::Thread::with_capacity(*label, log.len(), ops.len());
        let mut calls = log.split(|entry| entry.kind == Kind::Call).skip(1);
        for op in ops {
            if op.is_fence() {
                thread.accesses.push(Action::Fence(Fence::Mfence).into());
            } else {
                for entry in calls.next().unwrap_or_default() {
                    thread.accesses.push(access(entry, &locations)?);
                }
            }
            thread.end_operation(op.inv, op.ret);
        }
        Some(thread)
    };
    let threads = history.threads.iter().zip(logs).map(thread).collect::<Option<_>>();
    let threads = threads.ok_or_else(|| {
        Error::new("cannot trace the subject: it used a word that its `each_word` does not list")
    })?;
    Ok(Trace { variables: variables.clone(), threads, skew: history.skew, ..Trace::default() })
}

fn access(entry: &Entry, locations: &FxHashMap<usize, Location>) -> Option<Access> {
    let &Entry { kind, old, new, times, .. } = entry;
    let location = || locations.get(&entry.address).copied();
    let action = match kind {
        Kind::Load => Action::Load { location: location()?, value: old },
        Kind::Store | Kind::NontemporalStore => {
            Action::Store { location: location()?, value: new, nontemporal: kind != Kind::Store }
        }
        Kind::Locked(instruction) => {
            Action::Locked { instruction, location: location()?, old, new }
        }
        Kind::Fence(fence) => Action::Fence(fence),
        Kind::Call => return None,
    };
    Some(Access { action, times })
}
