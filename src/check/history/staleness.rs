//! How long stores provably stayed invisible after their operations returned.
//!
//! A store was invisible when another thread began an operation that missed it. The time from the
//! store's return to the last such beginning, less the skew, is a lower bound on its wait.

use hdrhistogram::Histogram;
use rustc_hash::FxHashMap;

use crate::base::Ticks;
use crate::model::history::{History, ObjectId, Op, Value, Values};
use crate::model::spec::{Family, lock, once, register};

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

/// The highest value and the count of each power-of-two bucket that has stores in it.
#[cfg_attr(not(feature = "cli"), expect(dead_code))]
pub(crate) fn staleness_buckets(ticks: &Histogram<u64>) -> Vec<(u64, u64)> {
    const FIRST_BUCKET: u64 = 63;
    let mut buckets: Vec<(u64, u64)> = Vec::new();
    for value in ticks.iter_recorded() {
        let highest = u64::MAX >> value.value_iterated_to().max(FIRST_BUCKET).leading_zeros();
        match buckets.last_mut() {
            Some((last, count)) if *last == highest => *count += value.count_at_value(),
            _ => buckets.push((highest, value.count_at_value())),
        }
    }
    buckets
}

/// A read of a value that was written only once missed its writer's later writes, and a read of
/// the initial value missed them all.
fn missed_writes(
    history: &History,
    read: impl Fn(&Op) -> Option<Values>,
    written: impl Fn(&Op) -> Option<Values>,
) -> Vec<(&Op, Ticks)> {
    // How often each value was written, and when the last read of it began.
    let mut values = FxHashMap::<(ObjectId, Values), (u32, Ticks)>::default();
    values.reserve(history.threads.iter().map(|thread| thread.ops.len()).sum::<usize>() / 2);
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

/// A thread that found the lock held missed a release, if every acquisition that can have come
/// before it had its own. The release that returned last is the one that waited least.
fn missed_releases(history: &History) -> Vec<(&Op, Ticks)> {
    let mut changes = Vec::new();
    for thread in &history.threads {
        let mut held = FxHashMap::default();
        for op in thread.ops.iter().filter(|op| op.method == lock::RELEASE || lock::may_acquire(op))
        {
            let holds = held.entry(op.object).or_insert(false);
            // Nothing can be said if threads release locks that they do not hold.
            if std::mem::replace(holds, !*holds) != (op.method == lock::RELEASE) {
                return Vec::new();
            }
            changes.push(op);
        }
    }
    changes.sort_by_key(|op| (op.object, op.inv));
    // For each change that leaves no holder, the change so far that returned last.
    let mut frees: Vec<Option<usize>> = Vec::with_capacity(changes.len());
    for of_object in changes.chunk_by(|a, b| a.object == b.object) {
        let (mut holders, mut last) = (0, frees.len());
        for op in of_object {
            holders += if op.method == lock::RELEASE { -1 } else { 1 };
            if op.ret > changes[last].ret {
                last = frees.len();
            }
            frees.push((holders == 0).then_some(last));
        }
    }
    let found_held = |op: &&Op| {
        matches!(
            (op.method, op.result.first()),
            (lock::IS_LOCKED, Value::TRUE) | (lock::TRY_ACQUIRE, Value::FALSE | Value::NULL)
        )
    };
    let mut missed_at = vec![Ticks::ZERO; changes.len()];
    for op in history.ops().map(|(_, op)| op).filter(found_held) {
        let horizon = (op.object, op.ret + history.skew);
        let before = changes.partition_point(|change| (change.object, change.inv) <= horizon);
        if let Some(&Some(release)) = frees[..before].last()
            && changes[release].object == op.object
        {
            missed_at[release] = missed_at[release].max(op.inv);
        }
    }
    changes.into_iter().zip(missed_at).collect()
}
