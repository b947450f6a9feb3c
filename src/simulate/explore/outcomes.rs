//! Every result of a fixed program, with no specification.

use std::cell::RefCell;
use std::collections::BTreeSet;

use super::api::{Closures, Invocation};
use super::client::{Client, Session};
use super::monitor::{Memoised, Outcomes};
use super::problem::Problem;
use super::search::End;
use super::{BUDGET, Bound, NamedWords, Settings, Simulated};
use crate::base::{Error, Result, bail};
use crate::model::reply::Reply;
use crate::model::spec::MethodId;
use crate::model::spec::register::REGISTER;

/// Everything that a fixed program can return on the TSO machine. Each of `threads` threads runs
/// `program` with its number, and an outcome is their results in order. Executions in which some
/// thread waits for ever have none.
///
/// ```
/// use tsotrace::explore::{Memory, NamedWords, Word, outcomes};
///
/// struct Flags([Word; 2]);
///
/// impl NamedWords for Flags {
///     fn each_word(&self, visit: &mut dyn FnMut(std::fmt::Arguments<'_>, &Word)) {
///         visit(format_args!("x"), &self.0[0]);
///         visit(format_args!("y"), &self.0[1]);
///     }
/// }
///
/// let flags = Flags([Word::new(0), Word::new(0)]);
/// let seen = outcomes(&flags, 2, |memory, me| {
///     memory.store(&flags.0[me], 1);
///     memory.load(&flags.0[1 - me])
/// })?;
/// assert!(seen.contains(&vec![0, 0]), "each store can still be in its buffer");
/// # Ok::<(), tsotrace::Error>(())
/// ```
///
/// # Errors
///
/// If the program panics, breaks the rules of [`Exploration`](super::Exploration), or outruns its default budget.
pub fn outcomes<T: Clone + Ord>(
    words: &dyn NamedWords,
    threads: usize,
    program: impl Fn(&Simulated, usize) -> T,
) -> Result<BTreeSet<Vec<T>>> {
    outcomes_with(
        words,
        Settings { bound: Bound { threads, ops: 1 }, ..Settings::DEFAULT },
        program,
    )
}

pub(super) fn outcomes_with<T: Clone + Ord>(
    words: &dyn NamedWords,
    settings: Settings,
    program: impl Fn(&Simulated, usize) -> T,
) -> Result<BTreeSet<Vec<T>>> {
    // A reply holds the result's place in this list.
    let results = RefCell::new(Vec::new());
    let body = |memory: &Simulated, call: &mut Invocation| {
        let (result, mut results) = (program(memory, call.thread), results.borrow_mut());
        let place = results.iter().position(|known| *known == result).unwrap_or(results.len());
        if place == results.len() {
            results.push(result);
        }
        Reply::Word(place as u64)
    };
    let (only, threads) = (MethodId(0), settings.bound.threads);
    let code = Closures { words, methods: vec![(only, &body)] };
    let client = Client::new(vec![Session::bare(only)], vec![Session::bare(only)])?;
    // No specification is consulted, so any will do.
    let problem = Problem::new("program", &code, &REGISTER, client, settings)?;
    let mut monitor = Memoised::new(Outcomes { threads, found: Vec::new() });
    match problem.search_with(&mut monitor, &BUDGET.start())?.end {
        End::Exhausted | End::Bounded => {}
        End::Violation(_) => bail!("in some execution the program panics, or spins on nothing"),
        End::Overflowed | End::Short(_) => {
            return Err(Error::new("the program has too many states"));
        }
    }
    let results = results.borrow();
    let result = |reply: &Reply| match *reply {
        Reply::Word(place) => results[place as usize].clone(),
        _ => unreachable!("the program replies with a place"),
    };
    Ok(monitor.rule.found.iter().map(|replies| replies.iter().map(result).collect()).collect())
}
