//! Specifications that users write.

use std::fmt;
use std::hash::Hash;

use indexmap::IndexSet;

use crate::base::{Error, Result};
use crate::model::args::Args;
use crate::model::history::{Literal, Op, Symbols, Values};
use crate::model::reply::Reply;
use crate::model::spec::{self, Access, Behaviour, CustomModel, Model, Signature, State, Step};

/// Your own specification: a plain, sequential version of your object, with state `S`.
///
/// Each operation is one atomic step, and you say how it uses the store buffer. Its closure must
/// be a pure function of the state and the arguments.
///
/// ```
/// let high_score = tsotrace::Spec::new(0_u64)
///     .reading("best", |best, ()| *best)
///     .draining("submit", |best, score: u64| {
///         let is_record = score > *best;
///         *best = score.max(*best);
///         is_record
///     });
/// ```
#[must_use = "a specification does nothing until a test uses it"]
pub struct Spec<S> {
    initial: S,
    operations: Vec<Operation<S>>,
    /// The first mistake in building it.
    error: Option<Error>,
}

type Transition<S> = dyn Fn(&mut S, [u64; 2]) -> Reply + Send + Sync;
type Ready<S> = dyn Fn(&S) -> bool + Send + Sync;

struct Operation<S> {
    signature: Signature,
    run: Box<Transition<S>>,
    ready: Option<Box<Ready<S>>>,
    spurious: Option<Reply>,
}

impl<S: Clone + Eq + Hash + Send + Sync + 'static> Spec<S> {
    /// A specification whose objects start as `initial`.
    pub fn new(initial: S) -> Self {
        Self { initial, operations: Vec::new(), error: None }
    }

    /// Adds an operation that only loads. It sees its own thread's buffered writes.
    pub fn reading<A: Args, R: Into<Reply> + Default>(
        self,
        name: &str,
        step: impl Fn(&S, A) -> R + Send + Sync + 'static,
    ) -> Self {
        self.add(name, Access::Reading, move |state, args| step(state, args))
    }

    /// Adds an operation that ends with plain stores, which other threads may not see until later.
    /// `step` runs on its thread's view for the result, and again on memory at the flush.
    pub fn buffered<A: Args, R: Into<Reply> + Default>(
        self,
        name: &str,
        step: impl Fn(&mut S, A) -> R + Send + Sync + 'static,
    ) -> Self {
        self.add(name, Access::Buffered, step)
    }

    /// Adds an operation that takes effect at a fence or a locked instruction, such as any atomic
    /// read-modify-write or a `SeqCst` store.
    pub fn draining<A: Args, R: Into<Reply> + Default>(
        self,
        name: &str,
        step: impl Fn(&mut S, A) -> R + Send + Sync + 'static,
    ) -> Self {
        self.add(name, Access::Draining, step)
    }

    /// Makes the operation `name` wait until the state is `ready`, as a lock's `acquire` does.
    pub fn waits_until(
        self,
        name: &str,
        ready: impl Fn(&S) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.amend(name, |operation| operation.ready = Some(Box::new(ready)))
    }

    /// Lets the operation `name` give up at any time, returning `result` and changing nothing.
    /// If the operation is buffered, that result must always mean that it changed nothing.
    pub fn may_give_up(self, name: &str, result: impl Into<Reply>) -> Self {
        self.amend(name, |operation| operation.spurious = Some(result.into()))
    }

    fn add<A: Args, R: Into<Reply> + Default>(
        mut self,
        name: &str,
        access: Access,
        step: impl Fn(&mut S, A) -> R + Send + Sync + 'static,
    ) -> Self {
        let results = R::default().into().values(&Symbols::default()).iter().count();
        let signature = Signature { name: name.to_owned(), access, args: A::COUNT, results };
        let run = Box::new(move |state: &mut S, words| step(state, A::from_words(words)).into());
        self.operations.push(Operation { signature, run, ready: None, spurious: None });
        self
    }

    fn amend(mut self, name: &str, change: impl FnOnce(&mut Operation<S>)) -> Self {
        match self.operations.iter_mut().find(|operation| operation.signature.name == name) {
            Some(operation) => change(operation),
            None => {
                _ = self.error.get_or_insert(Error::new(format_args!(
                    "add the operation `{name}` before saying more about it"
                )))
            }
        }
        self
    }

    pub(crate) fn finish(mut self, name: &str) -> Result<&'static spec::Spec> {
        self.error.take().map_or(Ok(()), Err)?;
        let signatures: Vec<_> =
            self.operations.iter().map(|operation| operation.signature.clone()).collect();
        spec::Spec::custom(name, &signatures, Behaviour::Custom(Box::leak(Box::new(self))))
    }
}

impl<S> fmt::Debug for Spec<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list()
            .entries(self.operations.iter().map(|operation| &operation.signature.name))
            .finish()
    }
}

impl<S: Clone + Eq + Hash + Send + Sync + 'static> CustomModel for Spec<S> {
    fn model(&'static self, symbols: &Symbols) -> Box<dyn Model> {
        Box::new(Numbered { spec: self, states: IndexSet::new(), symbols: symbols.clone() })
    }
}

/// Runs a user's specification, with each of its states known by a number.
struct Numbered<S: 'static> {
    spec: &'static Spec<S>,
    states: IndexSet<S>,
    symbols: Symbols,
}

impl<S: Clone + Eq + Hash> Numbered<S> {
    fn number(&mut self, state: S) -> State {
        State([self.states.insert_full(state).0 as i64, 0])
    }

    /// The operation's result and the state after it, whether or not it is ready to run.
    fn run(&mut self, state: State, op: &Op) -> (Values, State) {
        let words = op.args.0.map(|arg| match self.symbols.unpack(arg) {
            Literal::Integer(word) => word as u64,
            _ => 0,
        });
        let mut state = self.states[state.0[0] as usize].clone();
        let reply = (self.spec.operations[usize::from(op.method.0)].run)(&mut state, words);
        (reply.values(&self.symbols), self.number(state))
    }
}

impl<S: Clone + Eq + Hash> Model for Numbered<S> {
    fn start(&mut self, _: Values) -> State {
        self.number(self.spec.initial.clone())
    }

    fn step(&mut self, state: State, op: &Op, branch: u32) -> Option<Step> {
        let Operation { signature, ready, spurious, .. } =
            &self.spec.operations[usize::from(op.method.0)];
        let is_ready = ready.as_ref().is_none_or(|ready| ready(&self.states[state.0[0] as usize]));
        let done = is_ready.then(|| self.run(state, op)).and_then(|(result, next)| match signature
            .access
        {
            Access::Reading => Step::reads(result),
            Access::Buffered | Access::Draining => Step::writes(result, next),
        });
        // Giving up counts as writing the same state. A mere read would be taken at once, though
        // the real step might give that result later and change something.
        let given_up = spurious.map(|reply| reply.values(&self.symbols)).and_then(|result| {
            match signature.access {
                Access::Draining => Step::writes(result, state),
                Access::Reading | Access::Buffered => Step::reads(result),
            }
        });
        Step::one_of([done, given_up], op, branch)
    }

    fn flush(&mut self, memory: State, op: &Op) -> State {
        self.run(memory, op).1
    }

    /// What a state owns on the heap is not known, so each is allowed a few cache lines.
    fn bytes(&self) -> usize {
        self.states.len() * (size_of::<S>() + 256)
    }
}
