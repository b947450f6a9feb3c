//! The file that a counterexample is saved in: JSON Lines, a header and then one step a line.

use std::fmt;
use std::io::Read;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Bound, Settings};
use crate::base::input::Lines;
use crate::base::{Error, Result, bail};
use crate::model::machine::Model;

const VERSION: u64 = 1;
/// Far more than any counterexample has.
const MAX_STEPS: usize = 100_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Saved {
    pub subject: String,
    pub settings: Settings,
    pub(super) steps: Vec<SavedStep>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct SavedStep {
    pub thread: u32,
    /// As the step table words it.
    pub step: String,
    /// For a call: its session's place in the thread's menu.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub session: Option<u8>,
    /// Where in the file it was read from.
    #[serde(skip)]
    pub line: u64,
}

/// Read before the rest of the header, which another version may lay out differently.
#[derive(Deserialize)]
struct Version {
    #[serde(rename = "tsotrace-counterexample")]
    number: u64,
}

#[derive(Serialize, Deserialize)]
struct Header {
    #[serde(rename = "tsotrace-counterexample")]
    version: u64,
    subject: String,
    threads: usize,
    ops: usize,
    model: String,
    condition: String,
}

impl Saved {
    pub fn read(text: impl Read) -> Result<Self> {
        let mut lines = Lines::new(text)?;
        let mut saved: Option<Self> = None;
        while let Some(line) = lines.next_line()? {
            let (text, at_line) = (line.exact()?.trim(), |error: Error| error.at_line(line.number));
            match &mut saved {
                _ if text.is_empty() => {}
                None => saved = Some(Self::from_header(text).map_err(at_line)?),
                Some(Self { steps, .. }) if steps.len() == MAX_STEPS => {
                    bail!("a counterexample has at most {MAX_STEPS} steps")
                }
                Some(Self { steps, .. }) => {
                    steps.push(SavedStep { line: line.number, ..parse(text).map_err(at_line)? });
                }
            }
        }
        saved.ok_or_else(|| Error::new("this is empty, not a counterexample"))
    }

    fn from_header(text: &str) -> Result<Self> {
        match parse::<Version>(text).map(|version| version.number) {
            Ok(VERSION) => {}
            Ok(other) => bail!("this counterexample has version {other}; only {VERSION} is known"),
            Err(_) => bail!("this is not a counterexample that `tsotrace explore` saved"),
        }
        let Header { subject, threads, ops, model, condition, .. } = parse(text)?;
        let settings = Settings {
            bound: Bound { threads, ops },
            model: Model::named(&model)?,
            criterion: condition.parse()?,
            ..Settings::DEFAULT
        };
        settings.validate()?;
        Ok(Self { subject, settings, steps: Vec::new() })
    }
}

fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        let cause = error.to_string();
        let cause = cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause);
        Error::new(format_args!("{cause:.200} at column {}", error.column()))
    })
}

impl fmt::Display for Saved {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn line(f: &mut fmt::Formatter<'_>, value: &impl Serialize) -> fmt::Result {
            writeln!(f, "{}", serde_json::to_string(value).map_err(|_| fmt::Error)?)
        }
        let Settings { bound: Bound { threads, ops }, model, criterion, .. } = self.settings;
        let (subject, model) = (self.subject.clone(), model.name().to_owned());
        let condition = criterion.to_string();
        line(f, &Header { version: VERSION, subject, threads, ops, model, condition })?;
        self.steps.iter().try_for_each(|step| line(f, step))
    }
}
