//! `tsotrace soak`, end to end.

#[path = "../common/mod.rs"]
mod common;
mod hardware;
mod mishaps;
mod stored;

use std::ffi::OsStr;
use std::path::Path;

use common::{Output, tsotrace, turn_on_fit_host};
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
