//! Double-checked initialisation of one word.

use std::fmt::Arguments;

use crossbeam_utils::CachePadded;
use tsotrace_algorithms::broken::EarlyPublishDcl;
use tsotrace_algorithms::{Dcl, FencePolicy, Lock, Locked, Mfence, NoFence};
use tsotrace_asm::{Memory, NamedWords, Word};

use crate::hardware::harness::Subject;
use crate::model::client::{Client, Session, Sharing};
use crate::model::object::{Call, Caller, Object};
use crate::model::reply::Reply;
use crate::model::spec::once::{GET, GET_OR_INIT, SPEC};

/// Initialising is slower than finding a value, so the thread in front is held back and the threads
/// tend to reach each object together.
pub(crate) static CLIENT: Client = Client {
    sessions: &[Session::new(3, &[GET]), Session::new(2, &[GET_OR_INIT])],
    sharing: Sharing::InTurn(6),
    length: 96,
};

pub(super) fn subjects() -> Vec<Subject> {
    fn dcl<F: FencePolicy>(name: &'static str, summary: &'static str) -> Subject {
        Subject::new(name, summary, &SPEC, &CLIENT, |_| Lazy::<Dcl<F>>::default())
    }
    let early = |_| Lazy::<EarlyPublishDcl>::default();
    vec![
        dcl::<NoFence>("dcl", "double-checked locking, no fence"),
        dcl::<Mfence>("dcl-fenced", "mfence follows the flag"),
        dcl::<Locked>("dcl-locked", "xchg raises the flag"),
        Subject::new(
            "dcl-early-publish",
            "the flag goes up before the value is written",
            &SPEC,
            &CLIENT,
            early,
        )
        .broken(),
    ]
}

/// What the correct and the broken algorithm both offer.
pub(crate) trait Initialiser: NamedWords + Send + Sync + 'static {
    fn is_ready(&self, memory: &impl Memory) -> bool;
    fn call_once(&self, memory: &impl Memory, initialise: impl FnOnce());
}

impl<F: FencePolicy, L: Lock + NamedWords + Send + Sync + 'static> Initialiser for Dcl<F, L> {
    #[inline(always)]
    fn is_ready(&self, memory: &impl Memory) -> bool {
        self.is_ready(memory)
    }

    #[inline(always)]
    fn call_once(&self, memory: &impl Memory, initialise: impl FnOnce()) {
        self.call_once(memory, initialise);
    }
}

impl Initialiser for EarlyPublishDcl {
    #[inline(always)]
    fn is_ready(&self, memory: &impl Memory) -> bool {
        self.is_ready(memory)
    }

    #[inline(always)]
    fn call_once(&self, memory: &impl Memory, initialise: impl FnOnce()) {
        self.call_once(memory, initialise);
    }
}

#[derive(Default)]
pub(crate) struct Lazy<I> {
    initialiser: CachePadded<I>,
    value: Word,
}

impl<I: Initialiser> Object for Lazy<I> {
    #[inline(always)]
    fn perform(&self, memory: &impl Memory, _: &mut Caller, call: Call) -> Reply {
        if call.method == GET_OR_INIT {
            self.initialiser.call_once(memory, || memory.store(&self.value, call.args[0]));
        } else if !self.initialiser.is_ready(memory) {
            return Reply::Null;
        }
        Reply::Word(memory.load(&self.value))
    }
}

impl<I: NamedWords> NamedWords for Lazy<I> {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        self.initialiser.each_word(visit);
        visit(format_args!("value"), &self.value);
    }
}
