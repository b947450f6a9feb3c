//! Access traces through the command line: Axe's files, stored recordings and the real cores.

mod axe;
#[path = "../common/mod.rs"]
mod common;
mod hardware;
mod simulate;
mod stored;

use serde_json::Value;

/// The verdicts on each trace of an Axe text, under TSO.
fn check_axe(text: &str) -> Vec<Value> {
    let output = common::tsotrace_with_input(["check", "--json", "-"], text.as_bytes());
    assert_ne!(output.status, 2, "{}", output.stderr);
    output.json().iter().map(|line| line["verdicts"]["tso"].clone()).collect()
}
