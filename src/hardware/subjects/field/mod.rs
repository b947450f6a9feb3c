//! Store-buffer bugs from real software, reduced to their shapes.
//!
//! In each, a thread stores and then loads something else, and needs a fence in between.
//! `F::publish` is that store; the `-unfenced` twin runs it with `NoFence`. Nothing here sleeps or
//! frees: an operation returns what it would have done, and the specification judges that.

mod hazard_pointer;
mod idle_flag;
mod parker;
mod ring_wakeup;
mod unlock_wake;
mod work_stealing;

use crossbeam_utils::CachePadded;
use tsotrace_algorithms::{Locked, Mfence, NoFence};
use tsotrace_asm::Word;

use crate::hardware::harness::Subject;
use crate::model::client::{Client, Role, Session, Sharing};
use crate::model::object::Object;
use crate::model::spec::handshake::{ACT, HAZARD, REGISTER, WAKEUP};
use crate::model::spec::{self, Spec};
use hazard_pointer::HazardPointer;
use idle_flag::IdleFlag;
use parker::Parker;
use ring_wakeup::RingWakeup;
use unlock_wake::UnlockWake;
use work_stealing::WorkStealing;

pub(crate) use parker::CLIENT as PARKING;
pub(crate) use work_stealing::CLIENT as STEALING;

/// A word on a cache line of its own.
type Line = CachePadded<Word>;

/// Each object is one race. The threads drift apart after the barrier, so rounds are short.
pub(crate) static HANDSHAKE: Client = Client {
    sessions: &[
        Session::new(1, &[ACT]).by(Role::Owner),
        Session::new(1, &[REGISTER]).by(Role::Guest),
    ],
    sharing: Sharing::InTurn(1),
    length: 16,
};

pub(super) fn subjects() -> Vec<Subject> {
    [
        twins::<UnlockWake<Mfence>, UnlockWake<NoFence>>(
            "unlock-wake",
            ["an unlock that looks for waiters", "a waiter is never woken"],
            &WAKEUP,
            &HANDSHAKE,
        ),
        twins::<Parker<Mfence>, Parker<NoFence>>(
            "parker",
            [
                "a thread that clears its permit and parks",
                "the buffered clearing erases a new permit",
            ],
            &spec::parker::SPEC,
            &PARKING,
        ),
        twins::<RingWakeup<Mfence>, RingWakeup<NoFence>>(
            "ring-wakeup",
            ["a ring whose consumer asks to be woken", "an item waits while the consumer sleeps"],
            &WAKEUP,
            &HANDSHAKE,
        ),
        twins::<IdleFlag<Locked>, IdleFlag<NoFence>>(
            "idle-flag",
            ["a worker going idle, with SeqCst stores", "Release stores let the SeqCst loads pass"],
            &WAKEUP,
            &HANDSHAKE,
        ),
        twins::<HazardPointer<Mfence>, HazardPointer<NoFence>>(
            "hazard-pointer",
            ["a reader that protects a node", "a node in use is freed"],
            &HAZARD,
            &HANDSHAKE,
        ),
        twins::<WorkStealing<Mfence>, WorkStealing<NoFence>>(
            "work-stealing",
            ["a deque with an owner and a thief", "one task is taken twice"],
            &spec::deque::SPEC,
            &STEALING,
        )
        .map(|subject| subject.explored_at(2, 2)),
    ]
    .concat()
}

fn twins<Fixed: Object + Default, Unfenced: Object + Default>(
    name: &'static str,
    [what, bug]: [&'static str; 2],
    spec: &'static Spec,
    client: &'static Client,
) -> [Subject; 2] {
    let unfenced =
        Subject::new(format!("{name}-unfenced"), bug, spec, client, |_| Unfenced::default());
    [
        Subject::new(name, what, spec, client, |_| Fixed::default()).at_most(2),
        unfenced.at_most(2).broken(),
    ]
}

/// Implements `Default` from each word's first value, and `NamedWords` from its field's name.
macro_rules! words {
    ($shape:ident { $($field:ident: $value:expr),* }) => {
        impl<F> Default for $shape<F> {
            fn default() -> Self {
                Self { $($field: tsotrace_asm::Word::new($value).into(),)* policy: Default::default() }
            }
        }

        impl<F> tsotrace_asm::NamedWords for $shape<F> {
            fn each_word(&self, visit: &mut dyn FnMut(std::fmt::Arguments<'_>, &tsotrace_asm::Word)) {
                $(visit(format_args!(stringify!($field)), &self.$field);)*
            }
        }
    };
}
use words;
