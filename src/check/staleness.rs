//! How long stores provably stayed invisible after their operations returned.
//!
//! A store was invisible when another thread began an operation that missed it. The time from the
//! store's return to the last such beginning, less the skew, is a lower bound on its wait.

use rustc_hash::FxHashMap;

use crate::history::{History, ObjectId, Op, Value, Values};
use crate::spec::{Family, lock, once, register};
use crate::units::Ticks;

/// The bound for each store that has one. The history must hold under `tso`.
pub(crate) fn staleness(history: &History) -> Vec<Ticks> {
    let missed = match history.spec.family {
        Family::Register => missed_writes(history, register::value_read, register::value_written),
        Family::Once => missed_writes(
            history,
            |op| (op.method == once::GET && !op.pending).then_some(op.result),
            |op| (op.method == once::GET_OR_INIT && op.accepts(op.args)).then_some(op.args),
        ),
        Family::Lock => missed_releases(history),
        _ => Vec::new(),
    };
    let waits = missed.into_iter().map(|(store, missed_at)| missed_at - (store.ret + history.skew));
    waits.filter(|&wait| wait > Ticks::ZERO).collect()
}

/// A read of a value that was written only once missed its writer's later writes, and a read of
/// the initial value missed them all.
fn missed_writes(
    history: &History,
    read: fn(&Op) -> Option<Values>,
    written: fn(&Op) -> Option<Values>,
) -> Vec<(&Op, Ticks)> {
    // How often each value was written, and when the last read of it began.
    let mut values = FxHashMap::<(ObjectId, Values), (u32, Ticks)>::default();
    for (_, op) in history.ops() {
        if let Some(value) = read(op) {
            let (_, last_read) = values.entry((op.object, value)).or_default();
            *last_read = op.inv.max(*last_read);
        }
        if let Some(value) = written(op) {
            values.entry((op.object, value)).or_default().0 += 1;
        }
    }
    let last_read = |object, value: Values| match values.get(&(object, value)) {
        Some(&(writes, at)) if writes + u32::from(value == history.initial) == 1 => at,
        _ => Ticks::ZERO,
    };
    let mut missed = Vec::new();
    for thread in &history.threads {
        let mut missed_at = FxHashMap::default();
        for (op, value) in thread.ops.iter().filter_map(|op| Some((op, written(op)?))) {
            let at =
                missed_at.entry(op.object).or_insert_with(|| last_read(op.object, history.initial));
            missed.push((op, *at));
            *at = last_read(op.object, value).max(*at);
        }
    }
    missed
}

/// A thread that found the lock held missed the latest release, if every acquisition that can have
/// come before it had its release.
fn missed_releases(history: &History) -> Vec<(&Op, Ticks)> {
    let changes_hands = |op: &Op| op.method == lock::RELEASE || lock::may_acquire(op);
    let mut changes: Vec<_> =
        history.ops().map(|(_, op)| op).filter(|op| changes_hands(op)).collect();
    changes.sort_by_key(|op| (op.object, op.inv));
    let mut left_free = Vec::with_capacity(changes.len());
    for of_object in changes.chunk_by(|a, b| a.object == b.object) {
        let mut holders = 0i64;
        for op in of_object {
            holders += if op.method == lock::RELEASE { -1 } else { 1 };
            left_free.push(holders == 0 && op.method == lock::RELEASE);
        }
    }
    let mut missed_at = vec![Ticks::ZERO; changes.len()];
    for (_, op) in history.ops() {
        let found_held = matches!(
            (op.method, op.result.first()),
            (lock::IS_LOCKED, Value::TRUE) | (lock::TRY_ACQUIRE, Value::FALSE | Value::NULL)
        );
        if found_held {
            let horizon = (op.object, op.ret + history.skew);
            let latest = changes
                .partition_point(|change| (change.object, change.inv) <= horizon)
                .checked_sub(1);
            if let Some(latest) =
                latest.filter(|&at| left_free[at] && changes[at].object == op.object)
            {
                missed_at[latest] = missed_at[latest].max(op.inv);
            }
        }
    }
    changes.into_iter().zip(missed_at).collect()
}
