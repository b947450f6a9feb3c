//! The `.litmus` format of herdtools7, read into a tree that still has the author's names.

mod code;
mod hash;
mod header;
mod register;
mod state;
mod tokens;

pub(super) use code::{Address, Argument, Cell, Statement};
pub(super) use hash::hash;
pub(super) use header::{Dialect, Header};
pub(super) use register::RegisterName;
pub(super) use state::{Comparison, Declaration, Name, Question, Subject, Value};

use crate::base::Result;

/// A test as written.
#[derive(Debug)]
pub(super) struct Source<'a> {
    pub header: Header<'a>,
    pub initial: Vec<Declaration<'a>>,
    pub threads: Vec<Vec<Cell<'a>>>,
    pub question: Question<'a>,
}

pub(super) fn parse(text: &str) -> Result<Source<'_>> {
    let mut input = tokens::Input::new(text);
    let header = header::header(&mut input)?;
    let tokens = &mut tokens::Tokens::new(input)?;
    let initial = state::initial_state(tokens)?;
    let threads = code::threads(tokens)?;
    let question = state::question(tokens)?;
    Ok(Source { header, initial, threads, question })
}
