//! Locks whose release can wait in a store buffer (Burckhardt et al., section 6), and Jepsen's.
//!
//! `increment` is the work of a critical section: a plain read and write of a count that the
//! lock guards. If exclusion is lost, two increments return the same count.

use super::Access::{Buffered, Draining, Reading};
use super::Type::{Any, Bool, Integer};
use super::counts::WrappingCounts;
use super::{Context, Family, Method, MethodId, Model, Spec, State, Step};
use crate::model::history::{Op, Symbols, Value, Values};

pub(crate) const ACQUIRE: MethodId = MethodId(0);
pub(crate) const RELEASE: MethodId = MethodId(1);
pub(crate) const TRY_ACQUIRE: MethodId = MethodId(2);
pub(crate) const IS_LOCKED: MethodId = MethodId(3);
pub(crate) const INCREMENT: MethodId = MethodId(4);

pub(crate) static SPINLOCK: Spec = Spec {
    family: Family::Lock,
    initial: Values::one(Value::ZERO),
    initial_parts: &[("count", Integer)],
    cell: |op| (op.method == INCREMENT).into(),
    skip,
    ..Spec::new(
        "spinlock",
        "a lock released by a plain store, and a count that it guards",
        &[
            Method::new("acquire", Draining, &[], &[]).may_wait(),
            Method::new("release", Buffered, &[], &[]),
            Method::new("try_acquire", Draining, &[], &[Bool]),
            Method::new("is_locked", Reading, &[], &[Bool]),
            Method::new("increment", Buffered, &[], &[Integer]),
        ],
        |context| model(LockKind::Spin, context),
    )
};

pub(crate) static TICKET_LOCK: Spec = Spec {
    family: Family::Lock,
    initial: Values([Value::ZERO; 2]),
    initial_parts: &[("count", Integer), ("next ticket", Integer)],
    cell: |op| (op.method == INCREMENT).into(),
    skip,
    ..Spec::new(
        "ticket-lock",
        "a spinlock whose holders have consecutive tickets",
        &[
            Method::new("acquire", Draining, &[], &[Integer]),
            Method::new("release", Buffered, &[], &[]),
            Method::new("try_acquire", Draining, &[], &[Any]),
            Method::new("is_locked", Reading, &[], &[Bool]),
            Method::new("increment", Buffered, &[], &[Integer]),
        ],
        |context| model(LockKind::Ticket, context),
    )
};

pub(crate) static MUTEX: Spec = Spec::new(
    "mutex",
    "Jepsen's lock, which buffers nothing and cannot be released when free",
    &[
        Method::new("acquire", Draining, &[], &[]).may_wait(),
        Method::new("release", Draining, &[], &[]).may_wait(),
    ],
    |context| model(LockKind::Strict, context),
);

/// Whether `op` may have taken the lock.
pub(crate) fn may_acquire(op: &Op) -> bool {
    let refused = matches!(op.result.first(), Value::FALSE | Value::NULL);
    op.method == ACQUIRE || op.method == TRY_ACQUIRE && !refused
}

/// `initial` is the count and then, if the lock has them, the next ticket.
fn skip(mut initial: Values, op: &Op, symbols: &Symbols) -> Values {
    let counter = match op.method {
        INCREMENT => &mut initial.0[0],
        _ if may_acquire(op) => &mut initial.0[1],
        _ => return initial,
    };
    if counter.is_datum() {
        *counter = WrappingCounts::new(symbols).advance(*counter, 1);
    }
    initial
}

#[derive(Clone, Copy, PartialEq)]
enum LockKind {
    Spin,
    Ticket,
    Strict,
}

/// The state is the number of increments, and twice the tickets drawn plus one if the lock is held.
struct Lock {
    kind: LockKind,
    /// The first count and the first ticket.
    first: [u64; 2],
    counts: WrappingCounts,
}

fn model(kind: LockKind, context: Context<'_>) -> Box<dyn Model> {
    Box::new(Lock { kind, first: [0; 2], counts: WrappingCounts::new(context.symbols) })
}

impl Model for Lock {
    fn start(&mut self, initial: Values) -> State {
        self.first = initial.0.map(|value| self.counts.word(value));
        State([0, 0])
    }

    fn step(&mut self, State([count, word]): State, op: &Op, _: u32) -> Option<Step> {
        let held = word & 1 == 1;
        let mut number = |which: usize, drawn| {
            self.counts.result(self.first[which].wrapping_add_signed(drawn), op)
        };
        match (op.method, self.kind) {
            (INCREMENT, _) => Step::writes(number(0, count), State([count + 1, word])),
            (IS_LOCKED, _) => Step::reads(held),
            (RELEASE, LockKind::Strict) if !held => None,
            (RELEASE, _) => Step::writes(Values::NONE, State([count, word & !1])),
            (ACQUIRE, _) if held => None,
            (_, LockKind::Ticket) if held => Step::reads(Values::one(Value::NULL)),
            (_, LockKind::Ticket) => Step::writes(number(1, word >> 1), State([count, word + 3])),
            (ACQUIRE, _) => Step::writes(Values::NONE, State([count, word | 1])),
            _ if held => Step::reads(false),
            _ => Step::writes(true, State([count, word | 1])),
        }
    }
}
