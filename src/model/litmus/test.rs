//! A litmus test, with every name resolved.

use super::condition::{Proposition, Quantifier};
use super::instruction::{Instruction, Register, Width};
use crate::base::Error;
use crate::model::machine::Location;

/// A few threads, their initial state, and a question about their final state.
#[derive(Clone, Debug)]
pub(crate) struct Test {
    pub name: String,
    /// The quoted line under the name.
    pub description: Option<String>,
    /// The header's `Key=value` lines.
    pub metadata: Vec<(String, String)>,
    /// The digest by which herdtools7 tells tests of one name apart.
    pub hash: String,
    pub quantifier: Quantifier,
    /// Things that are legal, but may not mean what the author thinks.
    pub warnings: Vec<Error>,
    pub threads: Vec<Thread>,
    pub locations: Vec<Variable>,
    /// First those that make up a [`State`], then those that only the filter names.
    pub observables: Vec<Observable>,
    /// How many observables make up a state.
    pub shown: usize,
    pub filter: Option<Proposition<Equality>>,
    pub condition: Proposition<Equality>,
}

#[derive(Clone, Debug)]
pub(crate) struct Thread {
    pub code: Vec<Instruction>,
    /// The initial value of each [`Register`].
    pub registers: Vec<u64>,
}

impl Thread {
    pub fn loops(&self) -> bool {
        self.code.iter().enumerate().any(|(at, instruction)| instruction.jumps_back(at))
    }
}

/// A shared location. It fills 8 bytes, whatever the width of its accesses.
#[derive(Clone, Debug)]
pub(crate) struct Variable {
    pub name: String,
    pub initial: u64,
}

/// A register or location whose final value matters.
#[derive(Clone, Debug)]
pub(crate) struct Observable {
    /// As herd7 prints it: `0:rax` or `[x]`.
    pub name: String,
    pub holder: Holder,
    pub kind: Integer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Holder {
    Register { thread: usize, register: Register },
    Memory(Location),
}

/// An integer type, which says what number a pattern of bits stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Integer {
    pub width: Width,
    pub signed: bool,
}

impl Integer {
    pub fn read(self, bits: u64) -> i128 {
        if self.signed { self.width.signed(bits).into() } else { (bits & self.width.mask()).into() }
    }
}

/// An atom of a condition. Observables are given by index.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Equality {
    Number(usize, i128),
    Observable(usize, usize),
}

impl Equality {
    fn holds(self, values: &[i128]) -> bool {
        match self {
            Self::Number(left, number) => values[left] == number,
            Self::Observable(left, right) => values[left] == values[right],
        }
    }
}

/// The final values of what the condition and the `locations` list name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct State(pub Vec<i128>);

impl Test {
    pub const MAX_THREADS: usize = 16;

    /// Whether `state` satisfies the proposition after `exists`, `~exists` or `forall`.
    pub fn matches(&self, state: &State) -> bool {
        self.condition.holds(&|atom| atom.holds(&state.0))
    }

    /// Whether `state` is what the test looks for: a witness of `exists`, or a counterexample to
    /// `~exists` or `forall`.
    pub fn seeks(&self, state: &State) -> bool {
        self.matches(state) != (self.quantifier == Quantifier::Forall)
    }

    /// The names of a state's values, in order.
    pub fn state_names(&self) -> impl Iterator<Item = &str> {
        self.observables[..self.shown].iter().map(|observable| &*observable.name)
    }

    /// A state as herd7 prints it: `0:rax=0; [x]=1;`.
    pub fn state_text(&self, state: &State) -> String {
        let parts =
            self.state_names().zip(&state.0).map(|(name, value)| format!("{name}={value};"));
        parts.collect::<Vec<_>>().join(" ")
    }

    /// The condition as herd7 prints it: `exists (0:rax=0 /\ [x]=1)`.
    pub fn condition_text(&self) -> String {
        let name = |index: usize| &self.observables[index].name;
        let proposition = self.condition.text(&|atom| match *atom {
            Equality::Number(left, number) => format!("{}={number}", name(left)),
            Equality::Observable(left, right) => format!("{}={}", name(left), name(right)),
        });
        format!("{} ({proposition})", self.quantifier)
    }

    /// The state in which the observables end with these bits, unless the filter rejects it.
    pub fn state(&self, bits: impl IntoIterator<Item = u64>) -> Option<State> {
        let read = |(observable, bits): (&Observable, u64)| observable.kind.read(bits);
        let mut values: Vec<_> = self.observables.iter().zip(bits).map(read).collect();
        let kept = self.filter.as_ref().is_none_or(|f| f.holds(&|atom| atom.holds(&values)));
        values.truncate(self.shown);
        kept.then_some(State(values))
    }
}
