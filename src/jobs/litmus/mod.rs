//! Litmus tests, on the model and on the hardware.
//!
//! [`parse`] or [`read`] gives a [`Test`], and [`examine`] gives its [`Report`] as plain data:
//!
//! ```text
//! text -> syntax -> resolve -> Test -+-> model ----+-> verdict
//!                                    +-> hardware -+
//! ```

mod builtin;
mod condition;
mod fences;
mod hardware;
mod instruction;
mod model;
#[cfg(test)]
mod random;
mod resolve;
mod syntax;
mod test;
mod verdict;

use std::io::Read;

pub(crate) use builtin::Builtin;
pub(crate) use condition::Quantifier;
pub(crate) use fences::{Site, Suggestion, suggest_fences};
pub(crate) use hardware::{Run, Strategy, Tuning};
pub(crate) use model::{Class, Model, Observation, Outcomes, Witnesses};
pub(crate) use test::Test;
pub(crate) use verdict::{Report, Settings, Verdict, examine};

use crate::base::input::Lines;
use crate::base::{Result, bail};

const MAX_FILE_BYTES: usize = 1 << 20;

/// Parses a test in either dialect.
pub(crate) fn parse(text: &str) -> Result<Test> {
    resolve::resolve(&syntax::parse(text)?)
}

/// Reads a test, whatever its encoding and line endings.
pub(crate) fn read(reader: impl Read) -> Result<Test> {
    let (mut lines, mut text) = (Lines::new(reader)?, String::new());
    while let Some(line) = lines.next_line()? {
        text.extend([&*line.text, "\n"]);
        if text.len() > MAX_FILE_BYTES {
            bail!("a litmus test may have at most {} MiB", MAX_FILE_BYTES >> 20);
        }
    }
    parse(&text)
}

/// The indices of the set bits, in rising order.
fn members(mut set: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros())?;
        set &= set - 1;
        Some(lowest as usize)
    })
}
