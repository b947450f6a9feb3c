//! The safe wrappers, used as other Rust code would use them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;

use tsotrace_algorithms::{
    Exclusive, Locked, Mfence, MultiSeqlock, Mutex, NoFence, Once, Spinlock, TicketLock,
};
use tsotrace_asm::Bare;

fn on_two_threads(work: impl Fn(u64) + Sync) {
    thread::scope(|scope| {
        scope.spawn(|| work(0));
        work(1);
    });
}

fn counts_every_increment<L: Exclusive + Sync>() {
    // Few, because a fair lock on one busy CPU hands over only once a time slice.
    const EACH: u64 = 500;
    let count: Mutex<u64, L> = Mutex::new(0);
    on_two_threads(|_| {
        for _ in 0..EACH {
            let mut guard = count.lock();
            let seen = *guard;
            tsotrace_asm::spin(2_000);
            *guard = seen + 1;
        }
    });
    let held = count.lock();
    assert!(count.try_lock().is_none());
    drop(held);
    assert_eq!(count.try_lock().as_deref(), Some(&(2 * EACH)));
}

#[test]
fn a_mutex_loses_no_update_under_any_lock_or_policy() {
    counts_every_increment::<Spinlock<NoFence>>();
    counts_every_increment::<Spinlock<Mfence>>();
    counts_every_increment::<Spinlock<Locked>>();
    counts_every_increment::<TicketLock<NoFence>>();
    counts_every_increment::<TicketLock<Mfence>>();
    counts_every_increment::<TicketLock<Locked>>();
}

#[test]
fn a_seqlock_with_two_writers_never_tears() {
    let lock: MultiSeqlock<12> = MultiSeqlock::new([0; 12]);
    on_two_threads(|thread| {
        for round in 0..50_000 {
            lock.write(&Bare, [2 * round + thread; 12]);
            let value = lock.read(&Bare);
            assert_eq!(value, [value[0]; 12]);
        }
    });
}

#[test]
fn once_runs_one_initialiser() {
    let cells: Vec<Once<u64>> = (0..50_000).map(|_| Once::new()).collect();
    let runs = AtomicU32::new(0);
    on_two_threads(|thread| {
        for cell in &cells {
            let value = cell.get_or_init(|| {
                runs.fetch_add(1, Ordering::Relaxed);
                thread
            });
            assert_eq!(cell.get(), Some(value));
        }
    });
    assert_eq!(runs.into_inner(), 50_000);
}

#[test]
fn once_recovers_from_a_panicking_initialiser() {
    let cell: Once<String> = Once::new();
    assert!(catch_unwind(AssertUnwindSafe(|| cell.get_or_init(|| panic!("no value")))).is_err());
    assert_eq!(cell.get(), None);
    assert_eq!(cell.get_or_init(|| "second".into()), "second");
}
