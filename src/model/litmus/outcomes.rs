//! The final states that a test can reach, and what each of them takes.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{State, Test};
use crate::model::machine::Model;

/// What it takes to explain a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Class {
    /// Some interleaving of the threads.
    Sc,
    /// A store buffer.
    TsoOnly,
    /// Nothing on a TSO machine does.
    Forbidden,
}

impl Model {
    pub fn allows(self, class: Class) -> bool {
        class == Class::Sc || (class == Class::TsoOnly && self != Self::Sc)
    }
}

/// How often a test's proposition holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
    /// From the final states under TSO, and those of them that need no store buffer.
    pub fn new(tso: BTreeSet<State>, sc: &BTreeSet<State>, loop_bound: Option<u32>) -> Self {
        let mut states = BTreeMap::new();
        for state in tso {
            let class = if sc.contains(&state) { Class::Sc } else { Class::TsoOnly };
            states.insert(state, class);
        }
        Self { states, loop_bound }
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
