//! Results go to stdout; progress, warnings and errors go to stderr.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use crate::base::{Error, Result};

/// Prints `text` and a newline. A reader that has gone away, as `head` does, is no error: the
/// command goes on to its proper exit status.
pub(crate) fn print(text: impl Display) -> Result<()> {
    written(writeln!(io::stdout(), "{text}"))
}

/// Prints one line of JSON.
pub(crate) fn print_json(value: &impl Serialize) -> Result<()> {
    print(serde_json::to_string(value).map_err(Error::new)?)
}

/// Prints a record as a line of JSON, or else as `text`.
pub(crate) fn show(json: bool, record: &impl Serialize, text: impl Fn() -> String) -> Result<()> {
    if json { print_json(record) } else { print(text()) }
}

/// Judges the outcome of a write to stdout.
pub(crate) fn written(outcome: io::Result<()>) -> Result<()> {
    match outcome {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::new(format_args!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

pub(crate) fn warn(text: impl Display) {
    // If stderr is gone too, there is nobody left to tell.
    let _ = writeln!(io::stderr(), "warning: {text}");
}

/// Says on stderr what is going on.
pub(crate) fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// A bar of `length` steps that shows only on a terminal and clears itself when dropped. It draws
/// only when moved, so it has no thread of its own to disturb a measurement.
pub(crate) fn progress(length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix:<24} [{bar:24}] {wide_msg}")
        .map_or_else(|_| ProgressStyle::default_bar(), |style| style.progress_chars("=> "));
    ProgressBar::new(length).with_style(style).with_finish(ProgressFinish::AndClear)
}
