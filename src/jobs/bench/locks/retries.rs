//! Counts an algorithm's retries from outside it.

use std::cell::Cell;

use tsotrace_asm::{Bare, Fence, Memory, Word};

/// [`Bare`] memory that counts each time a wait or a retry loop goes round again. A first try
/// that succeeds costs nothing extra.
#[derive(Debug, Default)]
pub(super) struct CountRetries(Cell<u64>);

impl CountRetries {
    pub fn count(&self) -> u64 {
        self.0.get()
    }
}

impl Memory for CountRetries {
    #[inline(always)]
    fn retry<T>(&self, attempt: impl Fn() -> Option<T>) -> T {
        Bare.retry(|| {
            let outcome = attempt();
            if outcome.is_none() {
                self.0.set(self.0.get() + 1);
            }
            outcome
        })
    }

    #[inline(always)]
    fn wait_until(&self, word: &Word, done: impl Fn(u64) -> bool) -> u64 {
        self.retry(|| Some(Bare.load(word)).filter(|&value| done(value)))
    }

    #[inline(always)]
    fn load(&self, word: &Word) -> u64 {
        Bare.load(word)
    }

    #[inline(always)]
    fn store(&self, word: &Word, value: u64) {
        Bare.store(word, value);
    }

    #[inline(always)]
    fn store_nontemporal(&self, word: &Word, value: u64) {
        Bare.store_nontemporal(word, value);
    }

    #[inline(always)]
    fn swap(&self, word: &Word, value: u64) -> u64 {
        Bare.swap(word, value)
    }

    #[inline(always)]
    fn fetch_add(&self, word: &Word, addend: u64) -> u64 {
        Bare.fetch_add(word, addend)
    }

    #[inline(always)]
    fn compare_exchange(&self, word: &Word, expected: u64, new: u64) -> Result<u64, u64> {
        Bare.compare_exchange(word, expected, new)
    }

    #[inline(always)]
    fn fence(&self, fence: Fence) {
        Bare.fence(fence);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_failed_tries_count() {
        let (memory, word) = (CountRetries::default(), Word::new(0));
        memory.retry(|| (memory.fetch_add(&word, 1) == 3).then_some(()));
        memory.retry(|| Some(()));
        assert_eq!(memory.count(), 3);
        memory.wait_until(&word, |_| Bare.fetch_add(&word, 1) == 6);
        assert_eq!(memory.count(), 5);
    }
}
