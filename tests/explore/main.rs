//! `tsotrace explore` and `tsotrace::explore`.

#[path = "../common/mod.rs"]
mod common;
mod hardware;
mod library;
mod papers;
mod saved;
mod subjects;

use std::fmt::Arguments;

use crossbeam_utils::CachePadded;
use serde_json::Value;
use tsotrace::explore::{NamedWords, Word};

/// Runs `tsotrace explore --json` with these words, and returns its lines.
fn explore_all(command: &str) -> Vec<Value> {
    let output = common::tsotrace(["explore", "--json"].into_iter().chain(command.split(' ')));
    let lines = output.json();
    let has = |verdict| lines.iter().any(|line| line["verdict"] == verdict);
    let status = if has("violation") {
        1
    } else if has("inconclusive") {
        3
    } else {
        0
    };
    assert!(output.status == status && !lines.is_empty(), "{output:?}");
    lines
}

fn explore(command: &str) -> Value {
    explore_all(command).remove(0)
}

#[track_caller]
fn assert_proved(result: &Value) {
    assert!(result["verdict"] == "ok" && result["complete"] == true, "{result}");
}

/// Asserts the verdict, and that its reason holds `part`.
#[track_caller]
fn assert_because(result: &Value, verdict: &str, part: &str) {
    let reason = result["reason"].as_str().unwrap_or_default();
    assert!(result["verdict"] == verdict && reason.contains(part), "{result}");
}

/// A library's words, and two of its client's.
struct Shared<L = Nothing> {
    library: L,
    x: CachePadded<Word>,
    y: CachePadded<Word>,
}

struct Nothing;

impl<L> Shared<L> {
    fn new(library: L) -> Self {
        Self { library, x: Default::default(), y: Default::default() }
    }
}

impl<L: NamedWords> NamedWords for Shared<L> {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        self.library.each_word(visit);
        visit(format_args!("x"), &self.x);
        visit(format_args!("y"), &self.y);
    }
}

impl NamedWords for Nothing {
    fn each_word(&self, _: &mut dyn FnMut(Arguments<'_>, &Word)) {}
}
