//! A user's client as a subject: each thread runs it several times a round.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;
use fastrand::Rng;

use super::thread::{LONGEST_SESSION, Thread};
use crate::base::{Error, ThreadId};
use crate::hardware::harness::{Objects, Provoked, Script, Subject, Tape, blank_client};
use crate::model::spec::Spec;

pub(super) struct Sessions<C> {
    spec: &'static Spec,
    client: C,
    /// How many the user asked for.
    most: usize,
    /// The calls that a thread's tape holds.
    room: usize,
    /// How many fit on a tape, at the most calls a session that a round has had so far.
    fitting: AtomicUsize,
    /// The first mistake that the client made in using its specification.
    pub misuse: OnceLock<Error>,
}

impl<C: Send + Sync + 'static> Sessions<C> {
    const UNKNOWN: usize = usize::MAX;

    pub fn new(spec: &'static Spec, most: u32, client: C) -> Arc<Self> {
        let (most, fitting) = (most as usize, Self::UNKNOWN.into());
        let room = LONGEST_SESSION + (3 * most).min(192);
        Arc::new(Self { spec, client, most, room, fitting, misuse: OnceLock::new() })
    }

    /// The sessions of the next round. Every thread runs exactly as many, or one that waits for
    /// what another sends would be left waiting.
    fn count(&self) -> usize {
        match self.fitting.load(Relaxed) {
            Self::UNKNOWN => self.room / LONGEST_SESSION,
            fitting => fitting,
        }
        .min(self.most)
    }

    pub fn subject<T: Send + Sync + 'static>(
        self: Arc<Self>,
        name: &str,
        make: impl Fn() -> T + Send + Sync + 'static,
    ) -> Subject
    where
        C: Fn(&T, &mut Thread<'_>),
    {
        let mut subject = Subject::opaque(
            name.to_owned(),
            self.spec,
            blank_client(self.room),
            move |_, threads| {
                let (sessions, object) = (self.clone(), CachePadded::new(make()));
                Box::new(Shared { count: sessions.count(), sessions, object, threads, seed: 0 })
            },
        );
        subject.has_own_client = true;
        subject
    }
}

/// One round's object.
struct Shared<T, C> {
    sessions: Arc<Sessions<C>>,
    count: usize,
    object: CachePadded<T>,
    threads: usize,
    seed: u64,
}

impl<T: Send + Sync, C: Fn(&T, &mut Thread<'_>) + Send + Sync> Objects for Shared<T, C> {
    fn seed(&mut self, rng: &mut Rng) {
        self.seed = rng.u64(..);
    }

    fn play(&self, script: &Script, memory: &Provoked<'_>, thread: ThreadId) {
        let Sessions { spec, client, room, fitting, misuse, .. } = &*self.sessions;
        let (tape, place) = (Tape::new(script, memory), [thread.index(), self.threads]);
        let thread = Thread::new(tape, spec, misuse, place, self.seed);
        let calls = thread.run(self.count, |thread| client(&self.object, thread));
        fitting.fetch_min(room * self.count / calls.max(self.count), Relaxed);
    }
}
