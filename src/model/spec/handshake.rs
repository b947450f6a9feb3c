//! Two threads each raise a flag and look for the other's, so at least one of them must see it.
//!
//! One side registers (as a sleeper, or as a node's user) unless the other has already acted. The
//! other acts, and must notice a registration that succeeded. It may also notice one that is
//! about to back out, which costs a needless wake-up or a later free, and is allowed.

use super::Access::Draining;
use super::Type::Bool;
use super::{Method, MethodId, Model, Spec, State, Step};
use crate::model::history::{Op, Values};

/// `wait` or `protect`.
pub(crate) const REGISTER: MethodId = MethodId(0);
/// `notify` or `retire`.
#[cfg_attr(not(feature = "cli"), expect(dead_code))]
pub(crate) const ACT: MethodId = MethodId(1);

pub(crate) static WAKEUP: Spec = Spec::new(
    "wakeup",
    "wait says if it sleeps; notify says if it wakes anyone, and must wake a sleeper",
    &[Method::new("wait", Draining, &[], &[Bool]), Method::new("notify", Draining, &[], &[Bool])],
    |_| Box::new(Handshake { when_noticed: true }),
);

pub(crate) static HAZARD: Spec = Spec::new(
    "hazard",
    "protect says if it holds the node; retire says if it frees it, and must not if it is held",
    &[
        Method::new("protect", Draining, &[], &[Bool]),
        Method::new("retire", Draining, &[], &[Bool]),
    ],
    |_| Box::new(Handshake { when_noticed: false }),
);

/// The state is whether someone has registered, and whether someone has acted.
struct Handshake {
    /// What the acting side returns when it has seen the other's flag.
    when_noticed: bool,
}

impl Model for Handshake {
    fn start(&mut self, _: Values) -> State {
        State([0, 0])
    }

    fn step(&mut self, State([registered, acted]): State, op: &Op, branch: u32) -> Option<Step> {
        match op.method {
            REGISTER if acted == 1 => Step::reads(false),
            REGISTER => Step::writes(true, State([1, 0])),
            _ => {
                let [noticed, unnoticed] = [self.when_noticed, !self.when_noticed]
                    .map(|result| Step::writes(result, State([0, 1])));
                Step::one_of([noticed, unnoticed.filter(|_| registered == 0)], op, branch)
            }
        }
    }
}
