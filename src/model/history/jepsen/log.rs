//! Jepsen's log: `INFO  jepsen.util - 3  :ok  :cas  [1 2]`, among lines about other things.

use super::edn::{self, Edn};
use super::{LogEntry, Phase, assemble};
use crate::base::input::Lines;
use crate::base::{Error, Result, bail};
use crate::model::history::History;
use crate::model::spec::Spec;

pub(in crate::model::history) fn read_log(
    mut lines: Lines<'_>,
    spec: Option<&'static Spec>,
) -> Result<History> {
    let mut texts = Vec::new();
    let mut first_line = None;
    while let Some(line) = lines.next_line()? {
        first_line.get_or_insert(line.number);
        if let Some(start) = entry_start(&line.text) {
            texts.push((line.number, line.text[start..].to_owned()));
        }
    }
    if texts.is_empty() {
        let cause = "the format is not recognised: expected a recording, a JSON Lines history, \
                     a Jepsen log or EDN history, or an Axe trace";
        return Err(Error::new(cause).at_line(first_line.unwrap_or(1)));
    }
    let entries = texts.iter().map(|(line, text)| entry(text, *line).map_err(|e| e.at_line(*line)));
    assemble(entries.collect::<Result<Vec<_>>>()?, spec)
}

/// Where the process number is, if the line is about an operation. The number either starts the
/// line, with a keyword after it, or follows the logger's name.
fn entry_start(text: &str) -> Option<usize> {
    let logged = text.split_once("jepsen.util").or_else(|| text.split_once("jepsen.print"));
    let rest = logged
        .map_or(text, |(_, rest)| rest.trim_start_matches([' ', '\t', '-', ':']))
        .trim_start();
    let mut words = rest.split_whitespace();
    let numbered = words.next()?.bytes().all(|byte| byte.is_ascii_digit());
    let is_entry = logged.is_some() || words.next()?.starts_with(':');
    (numbered && is_entry).then_some(text.len() - rest.len())
}

fn entry(mut text: &str, line: u64) -> Result<LogEntry<'_>> {
    let mut next = || edn::value(&mut text, 0);
    let (
        Ok(Edn::Integer(process @ 0..0x1_0000_0000)),
        Ok(Edn::Keyword(phase)),
        Ok(Edn::Keyword(function)),
    ) = (next(), next(), next())
    else {
        bail!("expected a process, a type and an operation, as in `3 :ok :read 1`");
    };
    let Some(mut phase) = Phase::named(phase) else {
        bail!("the type must be :invoke, :ok, :fail or :info, not :{phase:.40}");
    };
    let value = next()?;
    // In these logs a `cas` that fails with no error beside it has failed its comparison.
    let no_error = matches!(value, Edn::List(_)) && text.trim().is_empty();
    if phase == Phase::Fail && function == "cas" && no_error {
        phase = Phase::Refused;
    }
    Ok(LogEntry { line, process: process as u64, phase, function, key: None, value })
}
