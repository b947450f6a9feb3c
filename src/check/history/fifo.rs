//! Queues with no value enqueued twice, in O(n log n) at any width.
//!
//! When operations are plain intervals and none is pending, such a history is linearizable unless
//! it has one of three faults: an item dequeued twice or before it was enqueued, two items that
//! leave in the opposite of the order in which they surely came, or an empty result while some
//! item was surely there throughout.
//!
//! Skew and pending dequeues fall outside that, so the test runs on a stricter history and on a
//! looser one. If they disagree, the search decides.

use rustc_hash::FxHashMap;

use super::events::Event;
use super::parts::Part;
use super::search::End;
use crate::base::Ticks;
use crate::model::history::{Value, Values};
use crate::model::spec::queue::{DEQ, ENQ};

struct Item<'p> {
    enq: &'p Event<'p>,
    deq: Option<&'p Event<'p>>,
}

/// `None` if the part is not of this kind, or is too close to call.
pub(super) fn decide(part: &Part<'_>) -> Option<End> {
    let mut items = Vec::new();
    let mut of_value = FxHashMap::default();
    for enq in part.events.iter().filter(|event| event.op.method == ENQ) {
        if of_value.insert(enq.op.args, items.len()).is_some() {
            return None;
        }
        items.push(Item { enq, deq: None });
    }
    let mut empties = Vec::new();
    let mut pending = Vec::new();
    for deq in part.events.iter().filter(|event| event.op.method == DEQ) {
        match of_value.get(&deq.op.result) {
            _ if deq.op.pending => pending.push(deq),
            _ if deq.op.result == Values::UNKNOWN => return None,
            _ if deq.op.result == Values::one(Value::NULL) => empties.push(deq),
            Some(&item) if items[item].deq.is_none() => items[item].deq = Some(deq),
            _ => return Some(End::Refuted),
        }
    }
    items.sort_by_key(|item| item.enq.until);
    pending.sort_by_key(|deq| deq.from);
    let untaken: Vec<_> = (0..items.len()).filter(|&item| items[item].deq.is_none()).collect();
    // Stricter: the pending dequeues took the oldest items that nobody else did, in order.
    untaken.iter().zip(&pending).for_each(|(&item, &deq)| items[item].deq = Some(deq));
    if is_faultless(&items, &empties, Ticks::ZERO) {
        return Some(End::Explained);
    }
    // Looser: the first of them took all those items.
    untaken.iter().for_each(|&item| items[item].deq = pending.first().copied());
    (!is_faultless(&items, &empties, part.skew)).then_some(End::Refuted)
}

/// Tests the history with every interval made `slack` longer. `items` are sorted by when their
/// enqueues end.
fn is_faultless(items: &[Item<'_>], empties: &[&Event<'_>], slack: Ticks) -> bool {
    // Wide enough for a time after every stamp, at which the items that stay can leave.
    let start = |event: &Event<'_>| u128::from(event.from.0);
    let end = |event: &Event<'_>| u128::from(event.until.0) + u128::from(slack.0);
    // An item is surely in the queue strictly between these two times.
    let stays = items.iter().map(|item| (end(item.enq), item.deq.map_or(u128::MAX, start)));

    // For each item: when it has surely come, and how long it or an earlier one surely stays.
    let mut earlier: Vec<(u128, u128)> = Vec::with_capacity(items.len());
    for (came, leaves) in stays.clone() {
        earlier.push((came, earlier.last().map_or(leaves, |&(_, latest)| latest.max(leaves))));
    }
    let in_order = items.iter().all(|Item { enq, deq }| {
        deq.is_none_or(|deq| {
            let ahead = &earlier[..earlier.partition_point(|&(came, _)| came < start(enq))];
            start(enq) <= end(deq) && ahead.last().is_none_or(|&(_, leaves)| leaves <= end(deq))
        })
    });

    let mut occupied: Vec<(u128, u128)> = Vec::new();
    for (came, leaves) in stays.filter(|(came, leaves)| came < leaves) {
        match occupied.last_mut() {
            Some((_, until)) if came < *until => *until = leaves.max(*until),
            _ => occupied.push((came, leaves)),
        }
    }
    in_order
        && empties.iter().all(|empty| {
            let before = &occupied[..occupied.partition_point(|&(from, _)| from < start(empty))];
            before.last().is_none_or(|&(_, until)| until <= end(empty))
        })
}
