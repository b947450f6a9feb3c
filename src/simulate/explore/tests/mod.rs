//! Tests of the explorer against slower, plainer ways to get the same answers.

mod axiomatic;
mod conditions;
mod definition;
mod machine;
mod reductions;

use std::fmt::Arguments;

use super::api::{Closures, Invocation};
use super::client::{Client, Session};
use super::problem::Problem;
use super::search::End;
use super::{Bound, NamedWords, Settings, Simulated, Word};
use crate::base::{Resources, Steps};
use crate::model::reply::Reply;
use crate::model::spec::{MethodId, Spec};

#[derive(Default)]
struct Words([Word; 3]);

impl NamedWords for Words {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        for (name, word) in ('x'..).zip(&self.0) {
            visit(format_args!("{name}"), word);
        }
    }
}

type Body<'a> = &'a dyn Fn(&Simulated, &mut Invocation) -> Reply;

/// A library whose methods are numbered in the order given.
fn library<'a>(words: &'a Words, bodies: &[Body<'a>]) -> Closures<'a> {
    Closures { words, methods: (0..).map(MethodId).zip(bodies.iter().copied()).collect() }
}

/// A client whose sessions are single calls.
fn client(spec: &Spec, owner: &[MethodId], others: &[MethodId]) -> Client {
    let session = |&method: &MethodId| Session::new(spec, &[method], false).unwrap();
    Client::new(owner.iter().map(session).collect(), others.iter().map(session).collect()).unwrap()
}

fn settings(threads: usize, ops: usize) -> Settings {
    Settings { bound: Bound { threads, ops }, ..Settings::DEFAULT }
}

fn budget() -> &'static dyn Resources {
    static UNLIMITED: Steps = Steps::new(u64::MAX);
    &UNLIMITED
}

/// Whether the problem passes, and in how many states.
fn passes(problem: &Problem<'_>) -> (bool, u64) {
    let searched = problem.search(budget()).unwrap();
    match searched.end {
        End::Exhausted => (true, searched.states),
        End::Violation(schedule) => {
            // This panics unless the schedule fails again, and the shared machine can run it.
            super::counterexample::Counterexample::of(problem, &schedule).unwrap();
            (false, searched.states)
        }
        end => panic!("{end:?}"),
    }
}
