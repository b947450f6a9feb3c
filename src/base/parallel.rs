//! Spreads independent work over the cores.
//!
//! This uses only the standard library: a thread-pool crate would fix the versions of
//! concurrency crates that users want to test.

use std::cell::Cell;
use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::thread;

/// How many threads can run at once.
pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| thread::available_parallelism().map_or(1, NonZero::get));
    *CORES
}

/// Runs `job` for each number below `count`. A job that spreads work of its own runs it in
/// place, since the cores are already taken.
pub(crate) fn for_each(count: usize, job: &(dyn Fn(usize) + Sync)) {
    thread_local!(static SHARING: Cell<bool> = const { Cell::new(false) });
    let threads = cores().min(count);
    if threads < 2 || SHARING.get() {
        return (0..count).for_each(job);
    }
    let next = AtomicUsize::new(0);
    let work = || {
        SHARING.set(true);
        let taken = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        taken.take_while(|&index| index < count).for_each(job);
        SHARING.set(false);
    };
    thread::scope(|scope| {
        // A thread that cannot be started only leaves more for the others.
        (1..threads).for_each(|_| _ = thread::Builder::new().spawn_scoped(scope, work));
        work();
    });
}

/// The results of `job` for each item, in the items' order.
#[cfg_attr(not(feature = "cli"), expect(dead_code))]
pub(crate) fn map<'a, T: Sync, R: Send>(items: &'a [T], job: impl Fn(&'a T) -> R + Sync) -> Vec<R> {
    let results: Vec<_> = items.iter().map(|_| Mutex::new(None)).collect();
    for_each(items.len(), &|index| {
        let result = job(&items[index]);
        *lock(&results[index]) = Some(result);
    });
    results.iter().filter_map(|result| lock(result).take()).collect()
}

/// A thread's panic is passed on by whoever joins it, so a poisoned lock is no news.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_even_when_jobs_nest() {
        let rows: Vec<u64> = (0..100).collect();
        let sums = map(&rows, |&row| map(&rows, |&column| row * column).iter().sum::<u64>());
        assert_eq!(sums, rows.iter().map(|row| row * 4950).collect::<Vec<_>>());
    }
}
