//! How an algorithm makes the store that publishes its work.

use tsotrace_asm::{Fence, Memory, Word};

/// Decides whether a publishing store may stay in the store buffer.
pub trait FencePolicy: sealed::Sealed + Send + Sync + 'static {
    /// Stores `value`, then drains the store buffer if the policy says so.
    #[track_caller]
    fn publish(memory: &impl Memory, word: &Word, value: u64);
}

/// A plain store. Other threads may see the old value after the call returns.
#[derive(Debug)]
pub enum NoFence {}

/// A plain store, then `mfence`.
#[derive(Debug)]
pub enum Mfence {}

/// `xchg` in place of the store.
#[derive(Debug)]
pub enum Locked {}

impl FencePolicy for NoFence {
    #[inline(always)]
    fn publish(memory: &impl Memory, word: &Word, value: u64) {
        memory.store(word, value);
    }
}

impl FencePolicy for Mfence {
    #[inline(always)]
    fn publish(memory: &impl Memory, word: &Word, value: u64) {
        memory.store(word, value);
        memory.fence(Fence::Mfence);
    }
}

impl FencePolicy for Locked {
    #[inline(always)]
    fn publish(memory: &impl Memory, word: &Word, value: u64) {
        memory.swap(word, value);
    }
}

/// The locks' safety rests on `publish` storing the value, so the set of policies is closed.
mod sealed {
    pub trait Sealed {}
    impl Sealed for super::NoFence {}
    impl Sealed for super::Mfence {}
    impl Sealed for super::Locked {}
}
