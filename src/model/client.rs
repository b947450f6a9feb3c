//! Seeded random clients that keep to an object's protocol.

use fastrand::Rng;

use super::object::Call;
use crate::base::ThreadId;
use crate::model::history::ObjectId;
use crate::model::spec::MethodId;

/// Which threads may run a session. Each object gets a new owner at random in each round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Anyone,
    /// One thread only, such as a seqlock's writer.
    Owner,
    /// Every thread but the owner.
    Guest,
}

/// Calls that a thread makes in a row on one object, such as acquire, work, release.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Session {
    pub weight: u32,
    pub role: Role,
    pub methods: &'static [MethodId],
    /// The first call is an attempt: if it is refused, the rest are skipped.
    pub may_be_refused: bool,
    /// Arguments come from a few small numbers, so that calls such as `cas` meet each other's.
    pub few_values: bool,
}

impl Session {
    pub const fn new(weight: u32, methods: &'static [MethodId]) -> Self {
        Self { weight, role: Role::Anyone, methods, may_be_refused: false, few_values: false }
    }

    pub const fn by(self, role: Role) -> Self {
        Self { role, ..self }
    }

    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub const fn attempt(self) -> Self {
        Self { may_be_refused: true, ..self }
    }

    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub const fn with_few_values(self) -> Self {
        Self { few_values: true, ..self }
    }
}

/// How a round's sessions are spread over objects.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Sharing {
    /// Each session picks one of this many objects.
    Among(u32),
    /// The threads go through the objects in the same order, with this many sessions on each.
    /// This suits objects that can be raced on only once.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    InTurn(u32),
}

/// The protocol of an object, as a menu of sessions.
#[derive(Debug)]
pub(crate) struct Client {
    pub sessions: &'static [Session],
    pub sharing: Sharing,
    /// How many sessions a thread runs in a round.
    pub length: u32,
}

/// A call that a thread is going to make.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Planned {
    pub call: Call,
    pub object: ObjectId,
    /// How many calls to skip if this one is refused.
    pub skip: u8,
}

impl Client {
    pub fn objects(&self) -> usize {
        match self.sharing {
            Sharing::Among(count) => count as usize,
            Sharing::InTurn(each) => self.length.div_ceil(each) as usize,
        }
    }

    /// Each thread's calls for one round, ending with a fence. As a rule no two calls get the same
    /// value, and a call with two arguments gets it twice, so that tearing is plain to see.
    pub fn plan(&self, threads: usize, rng: &mut Rng) -> Vec<Vec<Planned>> {
        /// Fence points in mid-round give earlier stores a deadline that a checker can test.
        const SESSIONS_PER_FENCE: u32 = 24;
        const FENCE: Planned = Planned {
            call: Call { method: MethodId::FENCE, args: [0; 2] },
            object: ObjectId(0),
            skip: 0,
        };
        let first_owner = rng.usize(..threads);
        let mut value = 0;
        let mut plan_thread = |thread: ThreadId| {
            let mut calls = Vec::with_capacity(3 * self.length as usize);
            for turn in 0..self.length {
                let object = ObjectId(match self.sharing {
                    Sharing::Among(count) => rng.u32(..count),
                    Sharing::InTurn(each) => turn / each,
                });
                let owns = (first_owner + object.0 as usize) % threads == thread.index();
                let Some(session) = self.pick(owns, rng) else { continue };
                for (place, &method) in session.methods.iter().enumerate() {
                    value += 1;
                    let args =
                        if session.few_values { [rng.u64(..3), rng.u64(..3)] } else { [value; 2] };
                    let skip = if session.may_be_refused && place == 0 {
                        session.methods.len() - 1
                    } else {
                        0
                    };
                    calls.push(Planned { call: Call { method, args }, object, skip: skip as u8 });
                }
                calls.extend((rng.u32(..SESSIONS_PER_FENCE) == 0).then_some(FENCE));
            }
            calls.push(FENCE);
            calls
        };
        (0..threads as u32).map(|thread| plan_thread(ThreadId(thread))).collect()
    }

    /// The sessions open to a thread that does or does not own the object.
    pub fn menu(&self, owns: bool) -> impl Iterator<Item = &'static Session> + Clone {
        let barred = if owns { Role::Guest } else { Role::Owner };
        self.sessions.iter().filter(move |session| session.role != barred)
    }

    fn pick(&self, owns: bool, rng: &mut Rng) -> Option<&'static Session> {
        let total: u32 = self.menu(owns).map(|session| session.weight).sum();
        let mut left = rng.u32(..total.max(1));
        self.menu(owns)
            .find(|session| left.checked_sub(session.weight).map(|rest| left = rest).is_none())
    }
}
