//! Recognises a file's format from its content.

use std::io::Read;

use super::recording::{self, Reader};
use super::{History, jepsen, jsonl};
use crate::base::input::{self, Lines};
use crate::base::{Error, Result};
use crate::model::spec::Spec;
use crate::model::trace::axe;

/// The deepest that brackets may nest in a text format.
pub(super) const MAX_NESTING: usize = 64;

/// What a file turned out to hold.
pub(crate) enum Source<'r> {
    History(History),
    /// Rounds, to be read one at a time.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    Recording(Box<Reader<'r>>),
    /// Traces of accesses, likewise.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    Axe(axe::Reader<'r>),
}

impl<'r> Source<'r> {
    /// `spec` replaces the specification that the file names.
    pub fn recognise(reader: impl Read + 'r, spec: Option<&'static Spec>) -> Result<Self> {
        let (start, reader) = input::peek(reader, recording::MAGIC.len() as u64)?;
        if recording::resembles(&start) {
            return Ok(Self::Recording(Box::new(Reader::new(reader, spec)?)));
        }
        let mut lines = Lines::new(reader)?;
        let read = loop {
            let Some(line) = lines.next_line()? else {
                return Err(Error::new("the file is empty").at_line(1));
            };
            if axe::is_axe(&line.text) {
                if spec.is_some() {
                    return Err(Error::new(
                        "this is an Axe trace, which has no operations for --spec to apply to",
                    )
                    .at_line(line.number));
                }
                lines.put_back();
                return Ok(Self::Axe(axe::Reader::new(lines)));
            }
            let mut marks = line.text.chars().filter(|c| !c.is_whitespace());
            match (marks.next(), marks.next()) {
                (None, _) => {}
                (Some('{'), Some(':') | None) | (Some('[' | '(' | ';' | '#'), _) => {
                    break jepsen::read_edn as fn(Lines<'_>, _) -> _;
                }
                (Some('{'), _) => break jsonl::read,
                _ => break jepsen::read_log,
            }
        };
        lines.put_back();
        read(lines, spec).map(Self::History)
    }
}
