//! A parser for EDN, Clojure's data notation.

use std::borrow::Cow;

use smallvec::SmallVec;
use winnow::Parser;
use winnow::combinator::{alt, preceded, repeat};
use winnow::error::EmptyError;
use winnow::token::{any, take_till, take_while};

use crate::base::{Error, Result, bail};
use crate::model::history::Literal;
use crate::model::history::source::MAX_NESTING;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Edn<'a> {
    Nil,
    Bool(bool),
    Integer(i128),
    Text(Cow<'a, str>),
    /// Without its colon.
    Keyword(&'a str),
    /// A symbol, character or non-integer number, none of which is an operation's value.
    Other(&'a str),
    /// A list, vector or set, as its text. A tree of its items would be many times as large.
    List(&'a str),
    Map,
}

impl<'a> Edn<'a> {
    /// The items of a list, unless it has more than two.
    fn few(list: &'a str) -> Option<SmallVec<[Self; 2]>> {
        let opening = if list.starts_with('#') { 2 } else { 1 };
        let (mut inside, mut items) = (&list[opening..list.len() - 1], SmallVec::new());
        loop {
            skip_discarded(&mut inside, 0).ok()?;
            match items.len() {
                _ if inside.is_empty() => return Some(items),
                2 => return None,
                _ => items.push(value(&mut inside, 0).ok()?),
            }
        }
    }

    /// The items of a list of two.
    pub fn pair(&self) -> Option<[Self; 2]> {
        let Self::List(list) = self else { return None };
        Self::few(list)?.into_inner().ok()
    }

    pub fn literal(&self) -> Result<Literal> {
        Ok(match self {
            Self::Nil => Literal::Null,
            Self::Bool(truth) => Literal::Bool(*truth),
            Self::Integer(number) => Literal::Integer(*number),
            Self::Text(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
                bail!("a string is not UTF-8 or UTF-16; save the file as UTF-8")
            }
            Self::Text(text) => Literal::Text(text.as_ref().into()),
            Self::Keyword(name) => Literal::Text(format!(":{name}").into()),
            Self::Other(text) => {
                bail!("`{text:.40}` is not a 64-bit integer, string, keyword or nil")
            }
            Self::List(_) | Self::Map => bail!("expected a single value, not a collection"),
        })
    }

    /// The items of a list, or a lone value as a list of one.
    pub fn literals(&self) -> Result<Vec<Literal>> {
        match self {
            Self::List(list) => match Self::few(list) {
                Some(items) => items.iter().map(Self::literal).collect(),
                None => bail!("no operation takes or returns a list of more than two values"),
            },
            single => Ok(vec![single.literal()?]),
        }
    }
}

/// Skips white space, commas and comments.
pub(super) fn blank(input: &mut &str) {
    if input
        .as_bytes()
        .first()
        .is_some_and(|&next| next.is_ascii_graphic() && !b",;".contains(&next))
    {
        return;
    }
    let space = take_while(1.., |c: char| c.is_whitespace() || c == ',');
    let comment = preceded(';', take_till(0.., '\n'));
    // Zero repetitions match too, so this cannot fail.
    let _: Result<(), EmptyError> = repeat(0.., alt((space, comment))).parse_next(input);
}

/// Consumes `prefix` if the input starts with it.
pub(super) fn eat(input: &mut &str, prefix: &str) -> bool {
    input.strip_prefix(prefix).map(|rest| *input = rest).is_some()
}

/// Parses one value. After an error, `input` is at the place of the fault.
pub(super) fn value<'a>(input: &mut &'a str, depth: usize) -> Result<Edn<'a>> {
    value_and_items(input, depth, &mut drop)
}

/// Also gives `visit` each item of a list, or the keys and values of a map in turn.
pub(super) fn value_and_items<'a>(
    input: &mut &'a str,
    depth: usize,
    visit: &mut dyn FnMut(Edn<'a>),
) -> Result<Edn<'a>> {
    if depth > MAX_NESTING {
        bail!("brackets nest deeper than the limit of {MAX_NESTING}");
    }
    blank(input);
    let start = *input;
    for (open, close) in [("[", "]"), ("(", ")"), ("#{", "}")] {
        if eat(input, open) {
            items(input, close, depth, visit)?;
            return Ok(Edn::List(&start[..start.len() - input.len()]));
        }
    }
    if eat(input, "{") {
        if items(input, "}", depth, visit)? % 2 == 1 {
            bail!("a map has a key with no value");
        }
        return Ok(Edn::Map);
    }
    if eat(input, "\"") {
        return text(input).map(Edn::Text);
    }
    // A tag, as in `#jepsen.history.Op{...}` or `#inst "..."`, changes nothing that is read here.
    if !input.starts_with("##") && eat(input, "#") {
        let _ = token(input);
        return value_and_items(input, depth + 1, visit);
    }
    match token(input) {
        Ok(token) => Ok(atom(token)),
        Err(EmptyError) => match input.chars().next() {
            Some(found) => bail!("expected a value, not `{found}`"),
            None => bail!("expected a value, but the text ends"),
        },
    }
}

/// Skips to the next item of a collection, past any that `#_` discards.
pub(super) fn skip_discarded(input: &mut &str, depth: usize) -> Result<()> {
    loop {
        blank(input);
        if !eat(input, "#_") {
            return Ok(());
        }
        value(input, depth + 1)?;
    }
}

/// Returns how many there were.
fn items<'a>(
    input: &mut &'a str,
    close: &str,
    depth: usize,
    visit: &mut dyn FnMut(Edn<'a>),
) -> Result<usize> {
    let mut count = 0;
    loop {
        skip_discarded(input, depth)?;
        if eat(input, close) {
            return Ok(count);
        }
        if input.is_empty() {
            bail!("the text ends before the closing `{close}`");
        }
        visit(value(input, depth + 1)?);
        count += 1;
    }
}

fn token<'a>(input: &mut &'a str) -> Result<&'a str, EmptyError> {
    let ends = |c: char| c.is_whitespace() || "()[]{}\",;".contains(c);
    alt((('\\', any, take_till(0.., ends)).take(), take_till(1.., ends))).parse_next(input)
}

fn atom(token: &str) -> Edn<'_> {
    let digits = token.strip_suffix('N').unwrap_or(token);
    let in_range = |number: &i128| (i64::MIN.into()..=u64::MAX.into()).contains(number);
    match (token, token.strip_prefix(':'), digits.parse().ok().filter(in_range)) {
        ("nil", ..) => Edn::Nil,
        ("true" | "false", ..) => Edn::Bool(token == "true"),
        (_, Some(name), _) => Edn::Keyword(name),
        (.., Some(number)) => Edn::Integer(number),
        _ => Edn::Other(token),
    }
}

/// The rest of a string whose opening quote has been read.
fn text<'a>(input: &mut &'a str) -> Result<Cow<'a, str>> {
    let piece = alt((take_till(1.., ['"', '\\']), ('\\', any).take()));
    let body: Result<&str, EmptyError> =
        repeat::<_, _, (), _, _>(0.., piece).take().parse_next(input);
    let body = body.ok().filter(|_| eat(input, "\""));
    let body = body.ok_or_else(|| Error::new("a string has no closing quote"))?;
    if !body.contains('\\') {
        return Ok(body.into());
    }
    // EDN's escapes are JSON's, but its strings may also hold raw line breaks and tabs.
    let json = format!("\"{}\"", body.replace('\n', "\\n").replace('\t', "\\t"));
    Ok(serde_json::from_str::<String>(&json).map_or(body.into(), Cow::Owned))
}
