//! The handle through which a user's client makes recorded calls.

use std::panic::resume_unwind;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;
use fastrand::Rng;

use crate::base::{Error, Result, ThreadId, bail};
use crate::hardware::harness::{
    Call, Objects, Provoked, Reply, Script, Subject, Tape, blank_client,
};
use crate::model::spec::{Access, Method, MethodId, Spec, Type};

/// The most calls that one session may make.
const LONGEST_SESSION: usize = 32;

/// An operation's arguments: `()`, a `u64`, or `[u64; 2]`.
pub trait Args: sealed::Words {}

impl<T: sealed::Words> Args for T {}

pub(super) mod sealed {
    pub trait Words: Copy + 'static {
        const COUNT: usize;
        fn words(self) -> [u64; 2];
        fn from_words(words: [u64; 2]) -> Self;
    }

    impl Words for () {
        const COUNT: usize = 0;
        fn words(self) -> [u64; 2] {
            [0; 2]
        }
        fn from_words(_: [u64; 2]) {}
    }

    impl Words for u64 {
        const COUNT: usize = 1;
        fn words(self) -> [u64; 2] {
            [self, 0]
        }
        fn from_words([word, _]: [u64; 2]) -> Self {
            word
        }
    }

    impl Words for [u64; 2] {
        const COUNT: usize = 2;
        fn words(self) -> [u64; 2] {
            self
        }
        fn from_words(words: [u64; 2]) -> Self {
            words
        }
    }
}

/// One of a test's threads, as its client sees it. None of these methods allocates or drains the
/// store buffer.
pub struct Thread<'a> {
    tape: Tape<'a>,
    spec: &'static Spec,
    notes: &'a Notes,
    rng: Rng,
    index: usize,
    threads: usize,
    is_owner: bool,
    values_used: u64,
    calls_left: usize,
    coverage: Coverage,
}

impl Thread<'_> {
    /// This thread's number, from 0.
    pub fn index(&self) -> usize {
        self.index
    }

    /// True for exactly one thread, picked anew each round: the single writer, or the producer.
    pub fn is_owner(&self) -> bool {
        self.is_owner
    }

    /// A number, never 0, that no other call to this gives in this round. Unique values let the
    /// checker see which write a read saw.
    pub fn fresh(&mut self) -> u64 {
        self.values_used += 1;
        (self.values_used - 1) * self.threads as u64 + self.index as u64 + 1
    }

    /// A seeded random number below `count`, or 0 if `count` is 0.
    pub fn choose(&mut self, count: u64) -> u64 {
        self.rng.u64(..count.max(1))
    }

    /// Runs `code` between two stamps, and records it as a call of the specification's
    /// `operation` with `args` and with what `code` returns.
    #[inline]
    pub fn call<R: Into<Reply> + Copy>(
        &mut self,
        operation: &str,
        args: impl Args,
        code: impl FnOnce() -> R,
    ) -> R {
        self.call_with(operation, args, code, |&result| result)
    }

    /// Like [`call`](Self::call), for code whose value is not itself the operation's result, such
    /// as a lock's guard. `result` says what to record.
    #[inline]
    pub fn call_with<A: Args, T, R: Into<Reply>>(
        &mut self,
        operation: &str,
        args: A,
        code: impl FnOnce() -> T,
        result: impl FnOnce(&T) -> R,
    ) -> T {
        let id = self
            .begin(operation, &args.words()[..A::COUNT])
            .unwrap_or_else(|error| self.refuse(error));
        let (value, returned) = self.tape.call(Call { method: id, args: args.words() }, code);
        let reply = result(&value).into();
        check_result(self.spec.method(id), reply).unwrap_or_else(|error| self.refuse(error));
        returned.with(reply);
        value
    }

    fn begin(&mut self, operation: &str, args: &[u64]) -> Result<MethodId> {
        let id = self.spec.method_named(operation)?;
        let method = self.spec.method(id);
        if method.args.iter().zip(args).any(|(&kind, &arg)| kind == Type::Integer && arg >= 1 << 62)
        {
            bail!("the argument of `{operation}` must be below 2^62");
        }
        self.coverage.writes |= method.access != Access::Reading && id != MethodId::FENCE;
        // Waiting is an answer too, and any operation of a user's specification may wait.
        self.coverage.answers |= !method.result.is_empty()
            || operation == "acquire"
            || Spec::is_custom_name(self.spec.name);
        let wanted = method.args.len();
        if args.len() != wanted {
            bail!(
                "the arguments of `{operation}` must be {}",
                ["`()`", "a `u64`", "a `[u64; 2]`"][wanted]
            );
        }
        let Some(calls_left) = self.calls_left.checked_sub(1) else {
            bail!(
                "a session may make at most {LONGEST_SESSION} calls; the client is run many times, so it needs no loop"
            );
        };
        self.calls_left = calls_left;
        Ok(id)
    }

    /// Leaves the round. The mistake is the test's and not its subject's, so it is kept apart.
    #[cold]
    fn refuse(&self, error: Error) -> ! {
        let _ = self.notes.misuse.set(error);
        resume_unwind(Box::new("the test misused its specification"))
    }
}

fn check_result(method: &Method, reply: Reply) -> Result<()> {
    let wanted = match (method.result, reply) {
        ([], Reply::Done)
        | ([Type::Bool], Reply::Bool(_))
        | ([Type::Integer], Reply::Word(_))
        | ([Type::Any], Reply::Null | Reply::Bool(_) | Reply::Word(_))
        | ([_, _], Reply::Pair(..)) => return Ok(()),
        ([], _) => "`()`",
        ([Type::Bool], _) => "a `bool`",
        ([Type::Integer], _) => "a `u64`",
        ([Type::Any], _) => "a `u64` or an `Option<u64>`",
        ([_, _], _) => "a `[u64; 2]`",
        _ => "a string, which only histories from files can have",
    };
    bail!("the result of `{}` must be {wanted}", method.name)
}

#[derive(Clone, Copy, Default)]
struct Coverage {
    writes: bool,
    answers: bool,
}

/// What the threads have learnt about the test itself.
#[derive(Default)]
pub(super) struct Notes {
    pub misuse: OnceLock<Error>,
    writes: AtomicBool,
    answers: AtomicBool,
}

impl Notes {
    /// Why no history of this client could have failed.
    pub fn doubt(&self) -> Option<String> {
        let lacks = match (self.writes.load(Relaxed), self.answers.load(Relaxed)) {
            (true, true) => return None,
            (false, _) => "changes the object",
            (_, false) => "has a result",
        };
        Some(format!("the client made no call that {lacks}, so nothing could have failed"))
    }
}

/// A user's client, and how to run it.
pub(super) struct Sessions<C> {
    spec: &'static Spec,
    count: u32,
    client: C,
    notes: Arc<Notes>,
}

impl<C: Send + Sync + 'static> Sessions<C> {
    pub fn new(spec: &'static Spec, count: u32, client: C, notes: Arc<Notes>) -> Arc<Self> {
        Arc::new(Self { spec, count, client, notes })
    }

    pub fn subject<T: Send + Sync + 'static>(
        self: Arc<Self>,
        name: &str,
        make: impl Fn() -> T + Send + Sync + 'static,
    ) -> Subject
    where
        C: Fn(&T, &mut Thread<'_>),
    {
        let client = blank_client(LONGEST_SESSION + (3 * self.count as usize).min(192));
        Subject::opaque(name.to_owned(), self.spec, client, move |_, threads| {
            Box::new(Round {
                sessions: self.clone(),
                object: CachePadded::new(make()),
                threads,
                seed: 0,
            })
        })
    }
}

struct Round<T, C> {
    sessions: Arc<Sessions<C>>,
    object: CachePadded<T>,
    threads: usize,
    seed: u64,
}

impl<T: Send + Sync, C: Fn(&T, &mut Thread<'_>) + Send + Sync> Objects for Round<T, C> {
    fn seed(&mut self, rng: &mut Rng) {
        self.seed = rng.u64(..);
    }

    fn play(&self, script: &Script, memory: &Provoked<'_>, thread: ThreadId) {
        let Sessions { spec, count, client, notes } = &*self.sessions;
        let mut thread = Thread {
            tape: Tape::new(script, memory),
            spec,
            notes,
            rng: Rng::with_seed(self.seed.wrapping_add(thread.0.into())),
            index: thread.index(),
            threads: self.threads,
            is_owner: self.seed as usize % self.threads == thread.index(),
            values_used: 0,
            calls_left: 0,
            coverage: Coverage::default(),
        };
        for _ in 0..*count {
            if thread.tape.room() < LONGEST_SESSION {
                break;
            }
            thread.calls_left = LONGEST_SESSION;
            client(&self.object, &mut thread);
        }
        thread.tape.finish();
        notes.writes.fetch_or(thread.coverage.writes, Relaxed);
        notes.answers.fetch_or(thread.coverage.answers, Relaxed);
    }
}
