//! Other people's code under test: `cargo run --release --example third_party`.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_queue::ArrayQueue;
use crossbeam_utils::atomic::AtomicCell;
use tsotrace::{Error, Report, Test};

/// The work of a critical section.
fn increment(count: &mut u64) -> u64 {
    std::mem::replace(count, *count + 1)
}

/// A guard is no result, so `call_with` says what to record.
pub fn spin_mutex() -> Result<Report, Error> {
    Test::new("spin::Mutex", "spinlock").try_run(spin::Mutex::<u64>::default, |lock, thread| {
        let guard = match thread.choose(3) {
            0 => Some(thread.call_with("acquire", (), || lock.lock(), |_| ())),
            1 => thread.call_with("try_acquire", (), || lock.try_lock(), Option::is_some),
            _ => {
                thread.call("is_locked", (), || lock.is_locked());
                None
            }
        };
        if let Some(mut count) = guard {
            thread.call("increment", (), || increment(&mut count));
            thread.call("release", (), || drop(count));
        }
    })
}

/// It unlocks with `lock cmpxchg`, so it can be held to more than the specification asks.
pub fn parking_lot_mutex() -> Result<Report, Error> {
    let test = Test::new("parking_lot::Mutex", "spinlock").drains("release");
    test.try_run(parking_lot::Mutex::<u64>::default, |lock, thread| {
        thread.call("is_locked", (), || lock.is_locked());
        let mut count = thread.call_with("acquire", (), || lock.lock(), |_| ());
        thread.call("increment", (), || increment(&mut count));
        thread.call("release", (), || drop(count));
    })
}

/// It can be raced on only once, so each object gets few sessions.
pub fn once_lock() -> Result<Report, Error> {
    Test::new("OnceLock", "dcl").sessions(2).try_run(OnceLock::<u64>::new, |cell, thread| {
        let value = thread.fresh();
        thread.call("get", (), || cell.get().copied());
        thread.call("get_or_init", value, || *cell.get_or_init(|| value));
    })
}

/// No atomic instruction fits two words at this alignment, so the cell uses its seqlock.
pub fn atomic_cell() -> Result<Report, Error> {
    assert!(!AtomicCell::<[u64; 2]>::is_lock_free());
    Test::new("AtomicCell", "seqlock").try_run(AtomicCell::<[u64; 2]>::default, |cell, thread| {
        if thread.choose(2) == 0 {
            let pair = [thread.fresh(); 2];
            thread.call("write", pair, || cell.store(pair));
        }
        thread.call("read", (), || cell.load());
    })
}

/// The specification's queue is never full, so this one has room for a whole round.
pub fn array_queue() -> Result<Report, Error> {
    let roomy = || ArrayQueue::new(128);
    Test::new("ArrayQueue", "queue").try_run(roomy, |queue, thread| {
        if thread.choose(2) == 0 {
            let item = thread.fresh();
            thread
                .call("enq", item, || queue.push(item).expect("64 sessions on each of 2 threads"));
        } else {
            thread.call("deq", (), || queue.pop());
        }
    })
}

/// Even a `Relaxed` read-modify-write drains on x86.
pub fn atomic_counter() -> Result<Report, Error> {
    Test::new("AtomicU64", "counter").try_run(AtomicU64::default, |count, thread| {
        thread.call("fetch_add", 1, || count.fetch_add(1, Relaxed));
        thread.call("read", (), || count.load(Relaxed));
    })
}

fn main() -> Result<(), Error> {
    for test in [spin_mutex, parking_lot_mutex, once_lock, atomic_cell, array_queue, atomic_counter]
    {
        println!("{}", test()?);
    }
    Ok(())
}
