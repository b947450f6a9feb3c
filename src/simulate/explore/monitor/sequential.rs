//! A specification's steps on a whole object, in the harness's calls and replies.

use smallvec::SmallVec;

use crate::base::{ThreadId, Ticks};
use crate::model::history::{History, ObjectId, Op, Value, Values};
use crate::model::object::Call;
use crate::model::reply::Reply;
use crate::model::spec::{Access, Context, Effect, MethodId, Model, Spec, State};
use crate::simulate::explore::{Interned, intern};

/// The number of a state of the whole object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::simulate::explore) struct Contents(u32);

impl Contents {
    pub const START: Self = Self(0);
}

/// One way for a call to take effect.
#[derive(Clone, Copy, Debug)]
pub(super) struct Branch {
    pub result: Values,
    /// The object once the call's writes are in memory, if it makes any.
    pub written: Option<Contents>,
    /// What a draining first step leaves in memory, if the call has one.
    pub claimed: Option<Contents>,
}

pub(in crate::simulate::explore) struct Sequential {
    /// Empty. It has the specification and the symbols, and knows how to name a call.
    history: History,
    fenced: &'static [MethodId],
    model: Box<dyn Model>,
    start: State,
    /// The cells that are not as they started, in order.
    contents: Interned<Vec<(Value, State)>>,
}

impl Sequential {
    /// The `fenced` methods are held to draining, whatever the specification allows them.
    pub fn new(spec: &'static Spec, fenced: &'static [MethodId]) -> Self {
        let history = History::new(spec, Ticks::ZERO);
        let mut model = spec.model(Context { symbols: &history.symbols, only: None });
        let start = model.start(spec.initial);
        Self { history, fenced, model, start, contents: [Vec::new()].into_iter().collect() }
    }

    pub(super) fn access(&self, call: Call) -> Access {
        if self.fenced.contains(&call.method) {
            return Access::Draining;
        }
        self.history.spec.method(call.method).access
    }

    /// Every way for `call` to run on `contents`. There is none if it has to wait.
    pub(super) fn branches(&mut self, contents: Contents, call: Call) -> SmallVec<[Branch; 1]> {
        let op = self.op(call);
        let mut branches = SmallVec::new();
        if op.is_fence() {
            branches.push(Branch { result: Values::NONE, written: None, claimed: None });
            return branches;
        }
        let (cell, before) = self.cell(contents, &op);
        while let Some(step) = self.model.step(before, &op, branches.len() as u32) {
            let (written, claimed) = match step.effect {
                Effect::Reads => (None, None),
                Effect::Writes(next) => (Some(next), None),
                Effect::Claims { claimed, published } => (Some(published), Some(claimed)),
            };
            let [written, claimed] =
                [written, claimed].map(|state| Some(self.with(contents, cell, state?)));
            branches.push(Branch { result: step.result, written, claimed });
            if !step.more {
                break;
            }
        }
        branches
    }

    /// The object after the buffered entry of `call` reaches it.
    pub(super) fn flush(&mut self, contents: Contents, call: Call) -> Contents {
        let op = self.op(call);
        let (cell, before) = self.cell(contents, &op);
        let after = self.model.flush(before, &op);
        self.with(contents, cell, after)
    }

    pub fn op(&self, call: Call) -> Op {
        let args = call.args(self.history.spec, &self.history.symbols);
        Op::invoked(call.method, ObjectId(0), args, Ticks::ZERO)
    }

    pub fn values(&self, reply: Reply) -> Values {
        reply.values(&self.history.symbols)
    }

    /// As `write(1, 1)`.
    pub fn name(&self, call: Call) -> String {
        self.history.call_text(&self.op(call))
    }

    /// As `T0's write(1, 1)`.
    pub(super) fn whose(&self, thread: ThreadId, call: Call) -> String {
        format!("{thread}'s {}", self.name(call))
    }

    pub fn show(&self, values: Values) -> String {
        if values == Values::NONE { "nothing".into() } else { self.history.values_text(values) }
    }

    pub(super) fn deadlock(&self, callers: impl Iterator<Item = (ThreadId, Call)>) -> String {
        let callers: Vec<_> = callers.map(|(thread, call)| self.whose(thread, call)).collect();
        format!(
            "Deadlock: {} will wait for ever, though the buffers are empty and the specification \
             would go on",
            callers.join(" and ")
        )
    }

    pub(super) fn bytes(&self) -> usize {
        self.model.bytes() + self.contents.len() * 128
    }

    fn cell(&self, contents: Contents, op: &Op) -> (Value, State) {
        let cell = (self.history.spec.cell)(op);
        let known = self.contents[contents.0 as usize].iter().find(|&&(other, _)| other == cell);
        known.copied().unwrap_or((cell, self.start))
    }

    fn with(&mut self, contents: Contents, cell: Value, state: State) -> Contents {
        let mut cells = self.contents[contents.0 as usize].clone();
        cells.retain(|&(other, _)| other != cell);
        if state != self.start {
            cells.insert(cells.partition_point(|&(other, _)| other < cell), (cell, state));
        }
        Contents(intern(&mut self.contents, cells))
    }
}
