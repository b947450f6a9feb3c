//! `tsotrace soak`, end to end.

#[path = "../common/mod.rs"]
mod common;
mod hardware;
mod mishaps;
mod stored;

use std::ffi::OsStr;
use std::path::Path;

use common::{Output, tsotrace};
use serde_json::Value;

/// Runs `tsotrace soak --out FOLDER`, with these further arguments, split at spaces.
fn soak(folder: &Path, args: &str) -> Output {
    let start = ["soak".as_ref(), "--out".as_ref(), folder.as_os_str()];
    tsotrace(start.into_iter().chain(args.split_whitespace().map(OsStr::new)))
}

fn totals(folders: &[&Path]) -> Output {
    let start = ["soak", "--json", "--totals"].map(OsStr::new);
    tsotrace(start.into_iter().chain(folders.iter().map(|folder| folder.as_os_str())))
}

fn sum(lines: &[Value], field: &str) -> f64 {
    lines.iter().map(|line| line[field].as_f64().unwrap()).sum()
}

/// A turn on the cores, unless the host can show nothing.
fn turn_on_fit_host() -> Option<std::fs::File> {
    let turn = common::hardware_turn();
    match common::why_host_is_unfit() {
        Some(reason) => common::skip_loudly(&reason),
        None => return Some(turn),
    }
    None
}
