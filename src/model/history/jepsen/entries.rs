//! EDN histories: a map for each entry, either bare or inside one list.

use super::edn::{self, Edn};
use super::{LogEntry, Phase, assemble};
use crate::base::input::Lines;
use crate::base::{Result, bail};
use crate::model::history::History;
use crate::model::spec::Spec;

pub(in crate::model::history) fn read_edn(
    mut lines: Lines<'_>,
    spec: Option<&'static Spec>,
) -> Result<History> {
    let mut text = String::new();
    let mut first_line = None;
    while let Some(line) = lines.next_line()? {
        first_line.get_or_insert(line.number);
        text.extend([&line.text, "\n"]);
    }
    let text = text.trim_end();
    let mut place = LineCounter { text, offset: 0, line: first_line.unwrap_or(1) };
    let mut input = text;
    let entries =
        entries(&mut input, &mut place).map_err(|error| error.at_line(place.line_of(input)))?;
    assemble(entries, spec)
}

const KEYS: [&str; 5] = ["process", "f", "type", "key", "value"];

/// What a map holds under each of [`KEYS`].
type Fields<'a> = [Option<Edn<'a>>; KEYS.len()];

/// Counts lines as the parser moves forward.
struct LineCounter<'a> {
    text: &'a str,
    offset: usize,
    line: u64,
}

impl LineCounter<'_> {
    fn line_of(&mut self, rest: &str) -> u64 {
        let offset = (self.text.len() - rest.len()).max(self.offset);
        self.line +=
            memchr::memchr_iter(b'\n', &self.text.as_bytes()[self.offset..offset]).count() as u64;
        self.offset = offset;
        self.line
    }
}

fn entries<'a>(input: &mut &'a str, place: &mut LineCounter<'_>) -> Result<Vec<LogEntry<'a>>> {
    edn::blank(input);
    if input.is_empty() {
        bail!("the file holds only comments");
    }
    let mut close = [("[", "]"), ("(", ")")].into_iter().find(|(open, _)| edn::eat(input, open));
    if input.trim_start().strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"')) {
        bail!("this is a JSON array; write one JSON object a line, with no brackets around them");
    }
    let mut entries = Vec::new();
    loop {
        edn::skip_discarded(input, 0)?;
        match close {
            Some((_, bracket)) if edn::eat(input, bracket) => close = None,
            Some((_, bracket)) if input.is_empty() => {
                bail!("the file ends before the closing `{bracket}`, so it has been cut short")
            }
            None if input.is_empty() => return Ok(entries),
            _ => {
                let line = place.line_of(input);
                let (mut fields, mut key) = (Fields::default(), None);
                let kind = edn::value_and_items(input, 1, &mut |item| match key.take() {
                    None => key = Some(KEYS.iter().position(|&key| item == Edn::Keyword(key))),
                    Some(known) => _ = known.map(|place| fields[place].get_or_insert(item)),
                })?;
                entries.extend(entry(&kind, fields, line).map_err(|error| error.at_line(line))?);
            }
        }
    }
}

/// The entry that a map describes, or `None` if it is the nemesis's.
fn entry<'a>(kind: &Edn<'_>, fields: Fields<'a>, line: u64) -> Result<Option<LogEntry<'a>>> {
    if *kind != Edn::Map {
        bail!("expected an EDN map such as {{:process 0, :type :invoke, :f :read}}");
    }
    let [process, function, phase, key, value] = fields;
    let process = match process {
        Some(Edn::Keyword("nemesis")) => return Ok(None),
        Some(Edn::Integer(process @ 0..0x1_0000_0000)) => process as u64,
        _ => bail!("`:process` must be a number below 2^32, or :nemesis"),
    };
    let Some(Edn::Keyword(function)) = function else {
        bail!("`:f` must be the operation's name, as a keyword");
    };
    let phase = match phase {
        Some(Edn::Keyword(keyword)) => Phase::named(keyword),
        _ => None,
    };
    let Some(phase) = phase else {
        bail!("`:type` must be :invoke, :ok, :fail or :info");
    };
    Ok(Some(LogEntry { line, process, phase, function, key, value: value.unwrap_or(Edn::Nil) }))
}
