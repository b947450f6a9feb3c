//! The bounded most general client: every thread runs any few sessions from its menu.

use smallvec::{SmallVec, smallvec};

use crate::base::{Result, ThreadId, bail};
use crate::model::object::Call;
use crate::model::spec::register::CAS;
use crate::model::spec::{Family, MethodId, Spec, Type};

pub(crate) const MAX_THREADS: usize = 6;
pub(crate) const MAX_OPS: usize = 16;
/// The most sessions in a menu, and the most calls in a session.
const MAX_LENGTH: usize = 32;

/// How large a client is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bound {
    pub threads: usize,
    /// The most sessions that one thread runs. It may stop after any of them.
    pub ops: usize,
}

impl Bound {
    pub const DEFAULT: Self = Self { threads: 3, ops: 3 };

    pub fn validate(self) -> Result<()> {
        if !(1..=MAX_THREADS).contains(&self.threads) {
            bail!("exploring takes 1 to {MAX_THREADS} threads, not {}", self.threads);
        }
        if !(1..=MAX_OPS).contains(&self.ops) {
            bail!("exploring takes 1 to {MAX_OPS} operations a thread, not {}", self.ops);
        }
        Ok(())
    }
}

/// A method, and how the client picks its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Request {
    pub method: MethodId,
    arguments: Arguments,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Arguments {
    None,
    /// A value that no other call gets. A pair is that value twice, so that tearing shows.
    Fresh,
    /// One of two keys, so that calls meet, and then a fresh value.
    Key,
    /// Any earlier value to expect, and then a fresh one.
    Exchange,
}

impl Request {
    pub fn takes_value(self) -> bool {
        self.arguments != Arguments::None
    }

    /// The calls that the client may make when `fresh` is the next unused value.
    pub fn calls(self, fresh: u64) -> SmallVec<[Call; 2]> {
        let call = |args| Call { method: self.method, args };
        match self.arguments {
            Arguments::None => smallvec![call([0; 2])],
            Arguments::Fresh => smallvec![call([fresh; 2])],
            Arguments::Key => smallvec![call([1, fresh]), call([2, fresh])],
            Arguments::Exchange => (0..fresh).map(|expected| call([expected, fresh])).collect(),
        }
    }
}

/// Calls that a thread makes in a row, such as acquire, work, release.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Session {
    pub requests: Vec<Request>,
    /// If the first call is refused, the rest are skipped.
    pub may_be_refused: bool,
}

impl Session {
    pub fn new(spec: &Spec, methods: &[MethodId], may_be_refused: bool) -> Result<Self> {
        if !(1..=MAX_LENGTH).contains(&methods.len()) {
            bail!("a session has 1 to {MAX_LENGTH} calls, not {}", methods.len());
        }
        let request = |&method: &MethodId| {
            let signature = spec.method(method);
            let arguments = match signature.args {
                [] => Arguments::None,
                types if types.contains(&Type::Text) || types.contains(&Type::Bool) => {
                    bail!("`{}` takes arguments that are not 64-bit words", signature.name)
                }
                _ if spec.family == Family::Map => Arguments::Key,
                _ if spec.family == Family::Register && method == CAS => Arguments::Exchange,
                _ => Arguments::Fresh,
            };
            Ok(Request { method, arguments })
        };
        Ok(Self { requests: methods.iter().map(request).collect::<Result<_>>()?, may_be_refused })
    }

    /// One call of a method that takes no arguments and needs no specification.
    pub fn bare(method: MethodId) -> Self {
        let request = Request { method, arguments: Arguments::None };
        Self { requests: vec![request], may_be_refused: false }
    }
}

/// The sessions open to each thread. The first thread owns the object.
#[derive(Clone, Debug)]
pub(super) struct Client {
    owner: Vec<Session>,
    others: Vec<Session>,
}

impl Client {
    pub fn new(owner: Vec<Session>, others: Vec<Session>) -> Result<Self> {
        match owner.len().max(others.len()) {
            1..=MAX_LENGTH => Ok(Self { owner, others }),
            count => bail!("a client has 1 to {MAX_LENGTH} sessions, not {count}"),
        }
    }

    pub fn menu(&self, thread: ThreadId) -> &[Session] {
        if thread.index() == 0 { &self.owner } else { &self.others }
    }

    /// The first of the threads that all have one menu.
    pub fn first_peer(&self) -> usize {
        usize::from(self.owner != self.others)
    }

    pub fn methods(&self) -> impl Iterator<Item = MethodId> {
        self.sessions().flat_map(|session| &session.requests).map(|request| request.method)
    }

    /// The most calls in one session.
    pub fn longest(&self) -> usize {
        self.sessions().map(|session| session.requests.len()).max().unwrap_or(0)
    }

    fn sessions(&self) -> impl Iterator<Item = &Session> {
        self.owner.iter().chain(&self.others)
    }
}
