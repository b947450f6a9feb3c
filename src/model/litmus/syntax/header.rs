//! Everything before the `{`: the dialect, the name and the metadata.

use winnow::Parser;
use winnow::ascii::space0;
use winnow::combinator::{alt, delimited, preceded, separated_pair};
use winnow::token::{any, take_till, take_while};

use super::tokens::{Input, Lexed};
use crate::base::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::model::litmus) enum Dialect {
    /// `X86`: `MOV EAX,[x]`.
    Intel,
    /// `X86_64`: `movl (x),%eax`.
    Att,
}

#[derive(Debug)]
pub(in crate::model::litmus) struct Header<'a> {
    pub dialect: Dialect,
    pub name: &'a str,
    pub description: Option<&'a str>,
    pub metadata: Vec<(&'a str, &'a str)>,
}

pub(super) fn header<'a>(input: &mut Input<'a>) -> Result<Header<'a>> {
    input.skip_blanks()?;
    let architecture = input.read(field).unwrap_or_default();
    let dialect = match &*architecture.to_ascii_uppercase() {
        "X86" => Dialect::Intel,
        "X86_64" => Dialect::Att,
        _ if architecture.is_empty() && input.rest().is_empty() => {
            return Err(Error::new("there is no test in this file"));
        }
        _ => {
            return Err(input.error(format_args!(
                "only X86 and X86_64 litmus tests can run, and this starts with `{architecture:.20}`"
            )));
        }
    };
    let name = input.read(field).ok_or_else(|| input.error("the test has no name"))?;
    let name = name.strip_suffix(".litmus").unwrap_or(name);
    let unopened = input.error("no initial state follows the name; write `{ }` if all start at 0");
    let mut header = Header { dialect, name, description: None, metadata: Vec::new() };
    loop {
        input.skip_blanks()?;
        if input.rest().starts_with('{') {
            return Ok(header);
        } else if let Some(text) = input.read(quoted) {
            header.description.get_or_insert(text);
        } else if let Some(entry) = input.read(key_and_value) {
            header.metadata.push(entry);
        } else if input.read(prose).is_none() {
            return Err(unopened);
        }
    }
}

fn field<'a>(input: &mut &'a str) -> Lexed<&'a str> {
    let ends = |c: char| c.is_whitespace() || "{(\";".contains(c);
    preceded(space0, take_till(1.., ends)).parse_next(input)
}

fn quoted<'a>(input: &mut &'a str) -> Lexed<&'a str> {
    delimited('"', take_till(0.., ['"', '\n']), '"').parse_next(input)
}

fn key_and_value<'a>(input: &mut &'a str) -> Lexed<(&'a str, &'a str)> {
    let key = take_while(1.., |c: char| c.is_ascii_alphanumeric() || "_/.-".contains(c));
    let value = take_till(0.., '\n').map(str::trim_end);
    separated_pair(key, (space0, '=', space0), value).parse_next(input)
}

/// Any other text, which herd7 passes over too.
fn prose(input: &mut &str) -> Lexed<()> {
    alt((take_till(1.., ['{', '(', '"', '\n']).void(), any.void())).parse_next(input)
}
