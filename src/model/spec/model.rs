//! What a specification's methods do.

use super::Access;
use crate::base::Ticks;
use crate::model::history::{Op, Symbols, Value, Values};

/// The state of one cell. Its meaning is the model's own, and a large state is an index into the
/// model's tables, but equal states must have equal words.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct State(pub [i64; 2]);

impl From<Values> for State {
    fn from(values: Values) -> Self {
        Self(values.0.map(Value::bits))
    }
}

impl From<State> for Values {
    fn from(state: State) -> Self {
        Self(state.0.map(Value::from_bits))
    }
}

/// What a step does to its cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    /// Nothing. The search takes such a step as early as it can, so use this only if the same
    /// call with the same result could gain nothing by coming later. A write of the value that
    /// is already there does not qualify.
    Reads,
    /// The cell becomes this, at once or through the buffer, as the method's access says.
    Writes(State),
    /// Two steps of a buffered method, with nothing to tell their times apart: one drains and
    /// puts `claimed` in memory, and the next buffers the entry that makes it `published`.
    Claims { claimed: State, published: State },
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub result: Values,
    pub effect: Effect,
    /// The method is non-deterministic, and the next branch may be open too.
    pub more: bool,
    /// It writes, but taking it as soon as it can be taken loses no run.
    pub harmless: bool,
}

impl Step {
    pub fn reads(result: impl Into<Values>) -> Option<Self> {
        Some(Self { result: result.into(), effect: Effect::Reads, more: false, harmless: false })
    }

    pub fn writes(result: impl Into<Values>, next: State) -> Option<Self> {
        Some(Self {
            result: result.into(),
            effect: Effect::Writes(next),
            more: false,
            harmless: false,
        })
    }

    /// For a non-deterministic method: the `branch`th of those `branches` that `op` can have taken.
    pub fn one_of<const N: usize>(
        branches: [Option<Self>; N],
        op: &Op,
        branch: u32,
    ) -> Option<Self> {
        let mut open = branches.into_iter().flatten().filter(|step| op.accepts(step.result));
        let step = open.nth(branch as usize)?;
        Some(Self { more: open.next().is_some(), ..step })
    }

    /// The state once the step's writes are all in memory.
    pub fn after(&self, before: State) -> State {
        match self.effect {
            Effect::Reads => before,
            Effect::Writes(next) | Effect::Claims { published: next, .. } => next,
        }
    }
}

/// A specification's behaviour. The methods are pure; `&mut` lets them keep tables of states.
pub(crate) trait Model {
    /// The state of a new cell, given the history's `initial`.
    fn start(&mut self, initial: Values) -> State {
        initial.into()
    }

    /// The `branch`th way for `op` to run when it sees `state`, or `None` if it has to wait.
    /// The caller compares the results, but a model may leave out branches that cannot match.
    fn step(&mut self, state: State, op: &Op, branch: u32) -> Option<Step>;

    /// Memory after the buffered entry of `op` reaches it.
    fn flush(&mut self, memory: State, op: &Op) -> State {
        self.step(memory, op, 0).map_or(memory, |step| step.after(memory))
    }

    /// The size of the model's tables.
    fn bytes(&self) -> usize {
        0
    }
}

/// What a model may know about the history that it is for.
pub(crate) struct Context<'a> {
    pub symbols: &'a Symbols,
    /// If given, no other operations will be stepped, so states that none of them can tell apart
    /// may be merged.
    pub only: Option<&'a mut dyn Iterator<Item = Timed<'a>>>,
}

/// An operation, and when its step happens: before any other's `from` that is after its `until`.
pub(crate) struct Timed<'a> {
    pub op: &'a Op,
    pub access: Access,
    pub from: Ticks,
    pub until: Ticks,
}

/// Where a specification's model comes from.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Behaviour {
    BuiltIn(fn(Context<'_>) -> Box<dyn Model>),
    Custom(&'static dyn CustomModel),
    /// It is in the user's test, and all there is here is a recording, to print but not to check.
    Unknown,
}

pub(crate) trait CustomModel: Sync + std::fmt::Debug {
    fn model(&'static self, symbols: &Symbols) -> Box<dyn Model>;
}

/// The model of [`Behaviour::Unknown`], which can explain nothing.
pub(super) struct Inert;

impl Model for Inert {
    fn step(&mut self, _: State, _: &Op, _: u32) -> Option<Step> {
        None
    }
}
