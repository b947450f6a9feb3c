//! When each item of a queue or stack has to leave it.
//!
//! Two overlapping additions can go in either order, and a wrong guess shows only when the items
//! are removed. By then `n` such pairs have made `2^n` states. Knowing when each item leaves lets
//! a model see at once that an order is [`DOOMED`].

use rustc_hash::FxHashMap;

use super::{Access, Context, MethodId, State, Step};
use crate::base::Ticks;
use crate::model::history::{Value, Values};

/// Stands for every content whose items cannot leave in the order that the history demands. They
/// all have yet to leave, so no run gets from here to the end.
pub(super) const DOOMED: State = State([i64::MIN, i64::MIN]);

/// An item leaves no sooner than `from`, and no later than `until`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Removal {
    pub from: Ticks,
    pub until: Ticks,
}

impl Removal {
    pub const ANY_TIME: Self = Self { from: Ticks::ZERO, until: Ticks::NEVER };

    /// The tighter of each bound.
    pub fn with(self, other: Self) -> Self {
        Self { from: self.from.max(other.from), until: self.until.min(other.until) }
    }
}

/// Known for the values that are added just once.
#[derive(Default)]
pub(super) struct Removals(FxHashMap<Value, Removal>);

impl Removals {
    /// Every method but `add` removes.
    pub fn new(context: Context<'_>, add: MethodId) -> Self {
        // How often each value is added, and its removal if one returned it.
        let mut values = FxHashMap::<Value, (u32, Option<Removal>)>::default();
        let mut first_unseen = Ticks::NEVER;
        for timed in context.only.into_iter().flatten() {
            let (op, removal) = (timed.op, Removal { from: timed.from, until: timed.until });
            match op.result {
                _ if op.method == add => values.entry(op.args.first()).or_default().0 += 1,
                // A buffered removal takes effect at some time that its bounds do not give.
                _ if timed.access != Access::Draining => return Self::default(),
                Values::UNKNOWN => first_unseen = first_unseen.min(removal.from),
                result => values.entry(result.first()).or_default().1 = Some(removal),
            }
        }
        let unseen = Removal { from: first_unseen, until: Ticks::NEVER };
        let once = values.into_iter().filter(|&(_, (adds, _))| adds == 1);
        Self(once.map(|(value, (_, removal))| (value, removal.unwrap_or(unseen))).collect())
    }

    /// The step that removes `item` and leaves `rest`. If the item is added only once, nothing else
    /// can remove it or find the container empty meanwhile, so waiting gains nothing.
    pub fn step(&self, (item, rest): (Value, State)) -> Option<Step> {
        let step = Step::writes(Values::one(item), rest)?;
        Some(Step { harmless: self.0.contains_key(&item), ..step })
    }

    pub fn of(&self, item: Value) -> Removal {
        self.0.get(&item).copied().unwrap_or(Removal::ANY_TIME)
    }
}
