//! `run` and `doctor` on the real cores. The tests take turns.

#[path = "../common/mod.rs"]
mod common;
mod host;
mod subjects;

use serde_json::Value;

use common::{blames_the_host, skip_loudly, tsotrace};

/// Runs one subject and returns its JSON. Returns `None`, loudly, only if the run's own control
/// found that this host cannot show store buffering.
fn run(subject: &str, args: &[&str]) -> Option<Value> {
    let output = tsotrace([&["run", subject, "--json"], args].concat());
    let result = output.json().pop().unwrap_or_else(|| panic!("{output:?}"));
    let status = ["ok", "violation", "", "inconclusive"]
        .iter()
        .position(|verdict| result["verdict"] == *verdict);
    assert_eq!(status, Some(output.status as usize));
    let reason = result["reason"].as_str().unwrap_or_default();
    if result["verdict"] == "inconclusive" && blames_the_host(reason) {
        skip_loudly(reason);
        return None;
    }
    Some(result)
}
