//! Results go to stdout; progress, warnings and errors go to stderr.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::time::Duration;

use comfy_table::{CellAlignment, Table, presets};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use super::Status;
use crate::base::{Error, Result};

/// Prints `text` and a newline. A reader that has gone away, as `head` does, is no error: the
/// command goes on to its proper exit status.
pub(super) fn print(text: impl Display) -> Result<()> {
    written(writeln!(io::stdout(), "{text}"))
}

/// Prints one line of JSON.
pub(super) fn print_json(value: &impl Serialize) -> Result<()> {
    print(serde_json::to_string(value).map_err(Error::new)?)
}

/// Judges the outcome of a write to stdout.
pub(super) fn written(outcome: io::Result<()>) -> Result<()> {
    match outcome {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::new(format_args!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

pub(super) fn warn(text: impl Display) {
    // If stderr is gone too, there is nobody left to tell.
    let _ = writeln!(io::stderr(), "warning: {text}");
}

/// Says on stderr what is going on.
pub(super) fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// Reports bad input, and returns the status for it.
pub(super) fn error(error: &Error) -> Status {
    let _ = writeln!(io::stderr(), "error: {error}");
    Status::BadInput
}

/// A borderless table. A heading that starts with `>` marks a right-aligned column.
pub(super) fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING);
    table.set_header(headings.iter().map(|heading| heading.trim_start_matches('>')));
    table.add_rows(rows);
    for (column, heading) in table.column_iter_mut().zip(headings) {
        column.set_padding((0, 2));
        if heading.starts_with('>') {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

/// A bar of `length` steps that shows only on a terminal and clears itself when dropped. It draws
/// only when moved, so it has no thread of its own to disturb a measurement.
pub(super) fn progress(length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix:<24} [{bar:24}] {wide_msg}")
        .map_or_else(|_| ProgressStyle::default_bar(), |style| style.progress_chars("=> "));
    ProgressBar::new(length).with_style(style).with_finish(ProgressFinish::AndClear)
}

/// A time as seconds, to the millisecond, for JSON.
pub(super) fn seconds(time: Duration) -> f64 {
    time.as_millis() as f64 / 1000.0
}
