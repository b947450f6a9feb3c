//! From a test as written to one that can run: names become indices, and whatever the model or
//! the hardware could not follow exactly is refused.

mod code;
mod memory;
mod mnemonic;
mod question;
mod registers;
mod storage;

use memory::Memory;
use registers::Registers;

use super::syntax::{self, Declaration, Source, Subject, Value};
use super::test::{Test, Thread};
use crate::base::{Error, Result, bail};

/// Every name that the test has used so far.
struct Scope<'a> {
    memory: Memory<'a>,
    threads: Vec<Registers<'a>>,
    warnings: Vec<Error>,
}

pub(super) fn resolve(source: &Source) -> Result<Test> {
    let Source { header, initial, threads, question } = source;
    if threads.len() > Test::MAX_THREADS {
        bail!("the test has {} threads, and the limit is {}", threads.len(), Test::MAX_THREADS);
    }
    let mut scope = Scope {
        memory: Memory::default(),
        threads: threads.iter().map(|_| Registers::new(header.dialect)).collect(),
        warnings: Vec::new(),
    };
    for declaration in initial {
        scope.declare(declaration).map_err(|error| error.at_line(declaration.name.line))?;
    }
    let code = code::resolve(threads, header.dialect, &mut scope)?;
    let resolved = question::resolve(question, header.dialect, &mut scope)?;
    let thread =
        |(code, registers): (_, &Registers)| Thread { code, registers: registers.initial() };
    let metadata = header.metadata.iter().filter(|(key, _)| *key != "Hash");
    Ok(Test {
        name: header.name.to_owned(),
        description: header.description.map(str::to_owned),
        metadata: metadata.map(|&(key, value)| (key.to_owned(), value.to_owned())).collect(),
        hash: syntax::hash(source),
        quantifier: question.quantifier,
        threads: code.into_iter().zip(&scope.threads).map(thread).collect(),
        locations: scope.memory.variables(),
        warnings: scope.warnings,
        observables: resolved.observables,
        shown: resolved.shown,
        filter: resolved.filter,
        condition: resolved.condition,
    })
}

impl<'a> Scope<'a> {
    fn declare(&mut self, declaration: &Declaration<'a>) -> Result<()> {
        let Declaration { type_name, pointer, name, value, .. } = declaration;
        let kind = type_name.as_deref().filter(|_| !pointer).map(storage::integer).transpose()?;
        match name.subject {
            Subject::Register { thread: Some(thread), register, .. } => {
                self.thread(thread)?.declare(register, kind, value.as_ref())
            }
            Subject::Register { thread: None, register, .. } => {
                self.threads.iter_mut().try_for_each(|t| t.declare(register, kind, value.as_ref()))
            }
            Subject::Location { name, index } => {
                let numbers = match value {
                    None => &[],
                    Some(Value::Number(number)) => std::slice::from_ref(number),
                    Some(Value::Numbers(numbers)) => numbers,
                    Some(Value::Name(_)) => {
                        bail!("`{name}` holds an address, and pointers in memory are not supported")
                    }
                };
                self.memory.declare(name, index, kind, numbers)
            }
        }
    }

    fn thread(&mut self, thread: usize) -> Result<&mut Registers<'a>> {
        let absent = || Error::new(format_args!("the test has no thread {thread}"));
        self.threads.get_mut(thread).ok_or_else(absent)
    }
}
