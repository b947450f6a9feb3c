//! All the final states of a test, on the operational x86-TSO machine and under sequential
//! consistency.
//!
//! The machine is that of [`crate::model::machine`], laid out for exhaustive search. A test holds the
//! two equal on random programs.

mod cpu;
mod search;
#[cfg(test)]
mod tests;
mod thread;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Serialize;

use super::test::{State, Test, Thread};
use crate::base::{Result, bail};

/// The loop bounds to fall back on, in turn, when a test's loops give it too many states.
const LOOP_BOUNDS: [u32; 3] = [16, 4, 1];

/// The memory model that a test is judged by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Model {
    Tso,
    Sc,
}

impl Model {
    pub fn allows(self, class: Class) -> bool {
        class == Class::Sc || (class == Class::TsoOnly && self == Self::Tso)
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Tso => "TSO",
            Self::Sc => "SC",
        })
    }
}

/// What it takes to explain a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Class {
    /// Some interleaving of the threads.
    Sc,
    /// A store buffer.
    TsoOnly,
    /// Nothing on a TSO machine does.
    Forbidden,
}

/// How often a test's proposition holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(crate) enum Observation {
    Never,
    Sometimes,
    Always,
}

impl fmt::Display for Observation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// How many states, or iterations, do and do not satisfy a test's proposition.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Witnesses {
    pub matching: u64,
    pub others: u64,
}

impl Witnesses {
    pub fn count<'a>(test: &Test, states: impl Iterator<Item = (&'a State, u64)>) -> Self {
        let mut sum = Self::default();
        for (state, count) in states {
            *(if test.matches(state) { &mut sum.matching } else { &mut sum.others }) += count;
        }
        sum
    }

    pub fn total(self) -> u64 {
        self.matching + self.others
    }

    pub fn observation(self) -> Observation {
        match self {
            Self { matching: 0, .. } => Observation::Never,
            Self { others: 0, .. } => Observation::Always,
            _ => Observation::Sometimes,
        }
    }
}

/// Everything that a test can do.
#[derive(Clone, Debug)]
pub(crate) struct Outcomes {
    states: BTreeMap<State, Class>,
    /// If the test's loops had to be cut short, the backward jumps that each thread may take.
    /// States that need more are missing.
    pub loop_bound: Option<u32>,
}

impl Outcomes {
    pub fn of(test: &Test) -> Result<Self> {
        let bounds = if test.threads.iter().any(Thread::loops) { &LOOP_BOUNDS[..] } else { &[] };
        let mut bounds = [None].into_iter().chain(bounds.iter().copied().map(Some));
        match bounds.find_map(|bound| Self::within(test, bound).ok()) {
            Some(outcomes) => Ok(outcomes),
            None => bail!("{TooLarge}"),
        }
    }

    fn within(test: &Test, loop_bound: Option<u32>) -> Result<Self, TooLarge> {
        let tso = search::final_states(test, Rules { model: Model::Tso, loop_bound })?;
        let sc = search::final_states(test, Rules { model: Model::Sc, loop_bound })?;
        let classify = |state| {
            let class = if sc.contains(&state) { Class::Sc } else { Class::TsoOnly };
            (state, class)
        };
        Ok(Self { states: tso.into_iter().map(classify).collect(), loop_bound })
    }

    pub fn class(&self, state: &State) -> Class {
        self.states.get(state).copied().unwrap_or(Class::Forbidden)
    }

    /// The states that `model` allows, in herd7's order.
    pub fn allowed(&self, model: Model) -> impl Iterator<Item = &State> {
        self.states.iter().filter(move |(_, class)| model.allows(**class)).map(|(state, _)| state)
    }

    pub fn witnesses(&self, test: &Test, model: Model) -> Witnesses {
        Witnesses::count(test, self.allowed(model).map(|state| (state, 1)))
    }
}

/// The final states under TSO alone, with this loop bound.
pub(super) fn tso_states(test: &Test, loop_bound: Option<u32>) -> Result<BTreeSet<State>> {
    search::final_states(test, Rules { model: Model::Tso, loop_bound }).or_else(|e| bail!("{e}"))
}

#[derive(Clone, Copy, Debug)]
struct Rules {
    model: Model,
    loop_bound: Option<u32>,
}

/// The search passed one of its limits on memory.
#[derive(Debug)]
struct TooLarge;

impl fmt::Display for TooLarge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the test has too many states to list; give it fewer threads or accesses")
    }
}
