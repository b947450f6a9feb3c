//! The [`Memory`] that finds out what real code does next.
//!
//! A call is deterministic given the values that it reads. To learn what follows some prefix, the
//! call is run again from its start, fed the prefix's values, and unwound at its first new access.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread::panicking;

use rustc_hash::FxHashMap;
use tsotrace_asm::{Fence, Memory, Word};

use super::Explorable;
use super::instruction::{Fencing, Instruction, Line, Place, Update};
use crate::base::{Error, Result, bail};
use crate::model::machine::Location;
use crate::model::object::{Call, Caller};
use crate::model::reply::Reply;
use crate::model::spec::MethodId;
use crate::model::trace::Variable;

/// The [`Memory`] that an algorithm is given while it is explored. It never reads or writes the
/// real [`Word`]s, which only give each location its identity and its first value.
pub struct Simulated {
    locations: FxHashMap<usize, Location>,
    fencing: Fencing,
    /// The instructions that the call is known to begin with, and the answer to each.
    prefix: RefCell<Vec<(Instruction, u64)>>,
    /// How much of the prefix the call has been through.
    position: Cell<usize>,
    /// Why the call was unwound.
    found: RefCell<Option<Result<Next>>>,
    /// How many times a drop guard has repeated a loop while the call unwinds.
    guesses: Cell<u64>,
}

/// What a call does after a prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Next {
    Run(Instruction, Line),
    /// An attempt failed, so the call is back where it was after this many instructions.
    Repeat(usize),
    Return {
        reply: Reply,
        token: u64,
    },
    Panic(String),
}

impl Simulated {
    /// Also returns the object's words, indexed by [`Location`].
    pub(super) fn new(code: &dyn Explorable, fencing: Fencing) -> Result<(Self, Vec<Variable>)> {
        if cfg!(not(panic = "unwind")) {
            bail!("exploring stops code by unwinding it, so it needs `panic = \"unwind\"`");
        }
        let (mut locations, mut variables) = (FxHashMap::default(), Vec::new());
        code.each_word(&mut |name, word| {
            locations.entry(word.as_ptr().addr()).or_insert_with(|| {
                variables.push(Variable { name: name.to_string(), initial: word.peek() });
                Location(variables.len() as u32 - 1)
            });
        });
        let (prefix, position, found, guesses) = Default::default();
        Ok((Self { locations, fencing, prefix, position, found, guesses }, variables))
    }

    pub(super) fn after(
        &self,
        prefix: &[(Instruction, u64)],
        code: &dyn Explorable,
        mut caller: Caller,
        call: Call,
    ) -> Result<Next> {
        prefix.clone_into(&mut self.prefix.borrow_mut());
        self.position.set(0);
        self.guesses.set(0);
        let ended = catch_unwind(AssertUnwindSafe(|| {
            if call.method != MethodId::FENCE {
                return code.perform(self, &mut caller, call);
            }
            self.access(Instruction::Fence(Fence::Mfence), Line::NOWHERE);
            Reply::Done
        }));
        match (self.found.take(), ended) {
            (Some(found), _) => found,
            _ if self.position.get() < prefix.len() => Err(not_deterministic("a call ended early")),
            (None, Ok(reply)) => Ok(Next::Return { reply, token: caller.token }),
            (None, Err(panic)) => {
                let text = panic.downcast_ref::<String>().map(String::as_str);
                let text = text.or(panic.downcast_ref::<&str>().copied());
                Ok(Next::Panic(text.unwrap_or("no message").to_owned()))
            }
        }
    }

    fn stop(&self, found: Result<Next>) -> ! {
        self.found.borrow_mut().get_or_insert(found);
        resume_unwind(Box::new(()))
    }

    fn locate(&self, word: &Word, line: Line) -> Location {
        match self.locations.get(&word.as_ptr().addr()) {
            Some(&location) => location,
            None if panicking() => Location(u32::MAX),
            None => self.stop(Err(Error::new(format_args!(
                "the word used at {line} is not one that `NamedWords::each_word` lists"
            )))),
        }
    }

    fn access(&self, instruction: Instruction, line: Line) -> u64 {
        if panicking() {
            return self.guess(instruction);
        }
        let known = self.prefix.borrow().get(self.position.get()).copied();
        match known {
            None => self.stop(Ok(Next::Run(instruction, line))),
            Some((expected, _)) if expected != instruction => {
                self.stop(Err(not_deterministic(format_args!("the access at {line} changed"))))
            }
            Some((_, answer)) => {
                self.position.set(self.position.get() + 1);
                answer
            }
        }
    }

    /// An answer for a drop guard that runs while the call unwinds. Its accesses count for nothing,
    /// but it cannot be unwound in turn, so it needs answers that let it finish: the word as the
    /// call last saw it, and failing that 0, 1, 2 and so on.
    fn guess(&self, instruction: Instruction) -> u64 {
        let wanted = match instruction {
            Instruction::Locked(_, Update::CompareExchange { expected, .. }) => return expected,
            Instruction::Load(location) | Instruction::Locked(location, _) => location,
            Instruction::Store { .. } | Instruction::Fence(_) => return 0,
        };
        let last_seen = || {
            self.prefix.borrow().iter().rev().find_map(|&(earlier, answer)| {
                let action = earlier.run(|_| answer);
                let (location, value) = action.written().or(action.read())?;
                (location == wanted).then_some(value)
            })
        };
        self.guesses.get().checked_sub(1).or_else(last_seen).unwrap_or(0)
    }

    fn fence_if_added(&self, place: Place) {
        if self.fencing.added.contains(&place) {
            self.access(Instruction::Fence(Fence::Mfence), Line::NOWHERE);
        }
    }

    fn load_at(&self, word: &Word, line: Line) -> u64 {
        self.fence_if_added(Place::BeforeLoad(line));
        self.access(Instruction::Load(self.locate(word, line)), line)
    }

    #[track_caller]
    fn buffer(&self, word: &Word, value: u64, nontemporal: bool) {
        let line = Line::of_caller();
        let location = self.locate(word, line);
        self.access(Instruction::Store { location, value, nontemporal }, line);
        self.fence_if_added(Place::AfterStore(line));
    }

    #[track_caller]
    fn locked(&self, word: &Word, update: Update) -> u64 {
        let line = Line::of_caller();
        self.fence_if_added(Place::BeforeLocked(line));
        self.access(Instruction::Locked(self.locate(word, line), update), line)
    }
}

fn not_deterministic(sign: impl fmt::Display) -> Error {
    Error::new(format_args!(
        "{sign} when it was run again on the same values; code that is explored must keep its \
         state in `Word`s and the call's token"
    ))
}

impl Memory for Simulated {
    fn load(&self, word: &Word) -> u64 {
        self.load_at(word, Line::of_caller())
    }

    fn store(&self, word: &Word, value: u64) {
        self.buffer(word, value, false);
    }

    fn store_nontemporal(&self, word: &Word, value: u64) {
        self.buffer(word, value, true);
    }

    fn swap(&self, word: &Word, value: u64) -> u64 {
        self.locked(word, Update::Swap(value))
    }

    fn fetch_add(&self, word: &Word, addend: u64) -> u64 {
        self.locked(word, Update::Add(addend))
    }

    fn compare_exchange(&self, word: &Word, expected: u64, new: u64) -> Result<u64, u64> {
        let old = self.locked(word, Update::CompareExchange { expected, new });
        if old == expected { Ok(old) } else { Err(old) }
    }

    fn fence(&self, fence: Fence) {
        let line = Line::of_caller();
        if !self.fencing.removed.contains(&line) {
            self.access(Instruction::Fence(fence), line);
        }
    }

    fn wait_until(&self, word: &Word, done: impl Fn(u64) -> bool) -> u64 {
        let line = Line::of_caller();
        self.retry(|| Some(self.load_at(word, line)).filter(|&value| panicking() || done(value)))
    }

    fn retry<T>(&self, attempt: impl Fn() -> Option<T>) -> T {
        const MOST_GUESSES: u64 = 1 << 16;
        let start = self.position.get();
        loop {
            match attempt() {
                Some(value) => return value,
                None if panicking() => self.guesses.set(self.guesses.get() + 1),
                None => self.stop(Ok(Next::Repeat(start))),
            }
            assert!(self.guesses.get() < MOST_GUESSES, "this `retry` in a drop guard never ends");
        }
    }
}

impl fmt::Debug for Simulated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulated").finish_non_exhaustive()
    }
}
