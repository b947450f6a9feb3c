//! Histories of operations, and the files that hold them.

mod builder;
mod jepsen;
pub(crate) mod jsonl;
mod op;
pub(crate) mod recording;
mod source;
#[cfg(test)]
mod tests;
mod thread;
mod value;
mod wording;

use std::borrow::Cow;
use std::io::Read;
use std::ops::Index;
use std::sync::Arc;

pub(crate) use op::{ObjectId, Op, OpId};
pub(crate) use source::Source;
pub(crate) use thread::Thread;
pub(crate) use value::{Literal, Symbols, Value, Values};

use crate::base::{Result, ThreadId, Ticks, bail};
use crate::model::spec::{Access, Spec};

/// The most threads that a history may have. Jepsen starts a new one after every timeout.
const MAX_THREADS: usize = 10_000;

/// What some threads asked of some objects, what they were told, and when.
#[derive(Clone, Debug)]
pub struct History {
    pub(crate) spec: &'static Spec,
    /// How far two threads' clocks may disagree.
    pub(crate) skew: Ticks,
    /// What every object starts at.
    pub(crate) initial: Values,
    pub(crate) threads: Vec<Thread>,
    /// Indexed by [`ObjectId`]. Objects past the end, as a recording's are, get made-up names.
    pub(crate) object_names: Arc<[String]>,
    pub(crate) symbols: Symbols,
}

impl History {
    /// Reads a history in tsotrace's JSON Lines format, or Jepsen's log or EDN format. `spec`
    /// names a specification to use in place of the one that the text names or suggests.
    ///
    /// # Errors
    ///
    /// If the text is not a well-formed history. The error gives the line and the cause.
    pub fn read(text: impl Read, spec: Option<&str>) -> Result<Self> {
        match Source::recognise(text, spec.map(Spec::named).transpose()?)? {
            Source::History(history) => Ok(history),
            _ => bail!("this is not a text history; `tsotrace check` reads it"),
        }
    }

    /// The number of operations, not counting fences.
    pub fn operations(&self) -> u64 {
        self.ops().filter(|(_, op)| !op.is_fence()).count() as u64
    }

    pub(crate) fn new(spec: &'static Spec, skew: Ticks) -> Self {
        let (object_names, symbols) = Default::default();
        Self { spec, skew, initial: spec.initial, threads: Vec::new(), object_names, symbols }
    }

    /// Other operations on the same objects.
    pub(crate) fn with_threads(&self, threads: Vec<Thread>) -> Self {
        let (object_names, symbols) = (self.object_names.clone(), self.symbols.clone());
        Self { threads, object_names, symbols, ..*self }
    }

    /// Every operation and fence, thread by thread.
    pub(crate) fn ops(&self) -> impl Iterator<Item = (OpId, &Op)> {
        (0..).map(ThreadId).zip(&self.threads).flat_map(|(thread, Thread { ops, .. })| {
            (0..).zip(ops).map(move |(index, op)| (OpId { thread, index }, op))
        })
    }

    /// The stamps of the fences inside an operation.
    pub(crate) fn fences(&self, id: OpId) -> &[Ticks] {
        self.threads[id.thread.index()].fences_in(&self[id])
    }

    #[inline]
    pub(crate) fn access(&self, op: &Op) -> Access {
        self.spec.method(op.method).access
    }

    pub(crate) fn has_several_objects(&self) -> bool {
        let mut objects = self.ops().filter(|(_, op)| !op.is_fence()).map(|(_, op)| op.object);
        objects.next().is_some_and(|first| objects.any(|object| object != first))
    }

    pub(crate) fn object_name(&self, object: ObjectId) -> Cow<'_, str> {
        match (self.object_names.get(object.0 as usize), object.0) {
            (Some(name), _) => name.into(),
            (None, 0) => "x".into(),
            (None, 1) => "y".into(),
            (None, number) => format!("o{number}").into(),
        }
    }
}

impl Index<OpId> for History {
    type Output = Op;

    fn index(&self, id: OpId) -> &Op {
        &self.threads[id.thread.index()].ops[id.index as usize]
    }
}
