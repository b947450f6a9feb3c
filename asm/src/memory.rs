//! What an algorithm may do to shared memory.

use crate::{Word, pause};

/// A fence instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fence {
    /// `mfence`: drains the store buffer.
    Mfence,
    /// `lock add` of zero to the stack: drains the store buffer, usually for less than `mfence`.
    Locked,
    /// `sfence`: orders non-temporal stores. Later loads still pass earlier stores.
    Sfence,
    /// `lfence`: waits for earlier instructions, but not for their stores to leave the buffer.
    Lfence,
}

impl Fence {
    /// Whether the thread's earlier stores are in memory when this fence completes.
    pub const fn drains(self) -> bool {
        matches!(self, Self::Mfence | Self::Locked)
    }
}

/// One thread's way to shared memory: bare, traced or simulated.
///
/// An algorithm must be deterministic given what these methods return, and must loop on shared
/// state only through [`wait_until`](Self::wait_until) and [`retry`](Self::retry). That lets a
/// tracer store a spin as a count, a simulator put a waiting thread to sleep, and a harness
/// leave a wait that will never end. Every method tracks its caller, so an access can be
/// reported by file and line.
pub trait Memory {
    /// `mov` from memory.
    #[track_caller]
    fn load(&self, word: &Word) -> u64;

    /// `mov` to memory, through the store buffer.
    #[track_caller]
    fn store(&self, word: &Word, value: u64);

    /// `movnti`: a store that later stores may overtake, which TSO does not allow. On
    /// [`Bare`](crate::Bare) an `sfence` follows it, so explore such code to see it overtaken.
    #[track_caller]
    fn store_nontemporal(&self, word: &Word, value: u64);

    /// `xchg`: drains the store buffer, stores `value` and returns the old value.
    #[track_caller]
    fn swap(&self, word: &Word, value: u64) -> u64;

    /// `lock xadd`: drains the store buffer, adds with wrap-around and returns the old value.
    #[track_caller]
    fn fetch_add(&self, word: &Word, addend: u64) -> u64;

    /// `lock cmpxchg`: drains the store buffer, then stores `new` if the word holds `expected`.
    /// Returns the old value, as `Ok` if it was `expected`.
    #[track_caller]
    fn compare_exchange(&self, word: &Word, expected: u64, new: u64) -> Result<u64, u64>;

    /// Runs a fence instruction.
    #[track_caller]
    fn fence(&self, fence: Fence);

    /// Loads `word` until `done` accepts its value, and returns that value.
    #[inline(always)]
    #[track_caller]
    fn wait_until(&self, word: &Word, done: impl Fn(u64) -> bool) -> u64 {
        loop {
            let value = self.load(word);
            if done(value) {
                return value;
            }
            pause();
        }
    }

    /// Runs `attempt` until it gives a value. An attempt is `Fn`, so a failed one leaves nothing
    /// behind but its accesses.
    #[inline(always)]
    #[track_caller]
    fn retry<T>(&self, attempt: impl Fn() -> Option<T>) -> T {
        loop {
            if let Some(value) = attempt() {
                return value;
            }
            pause();
        }
    }
}
