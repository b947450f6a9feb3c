//! The seqlock (Burckhardt et al., Figure 3).

use core::fmt::Arguments;
use core::marker::PhantomData;

use tsotrace_asm::{Memory, NamedWords, Word};

use crate::lock::Held;
use crate::{FencePolicy, Lock, NoFence, Spinlock};

/// `N` words that one thread writes and any number of threads read as a whole.
///
/// Readers never block the writer. Two concurrent writers can tear the value: use
/// [`MultiSeqlock`] for that.
#[derive(Debug)]
pub struct Seqlock<const N: usize, F = NoFence> {
    /// Odd while a write is under way. It wraps.
    version: Word,
    data: [Word; N],
    policy: PhantomData<F>,
}

impl<const N: usize, F: FencePolicy> Seqlock<N, F> {
    /// A seqlock that holds `value`.
    pub const fn new(value: [u64; N]) -> Self {
        let mut data = [const { Word::new(0) }; N];
        let mut index = 0;
        while index < N {
            data[index] = Word::new(value[index]);
            index += 1;
        }
        Self { version: Word::new(0), data, policy: PhantomData }
    }

    /// Replaces the value. Only one thread may write at a time.
    #[inline(always)]
    pub fn write(&self, memory: &impl Memory, value: [u64; N]) {
        // The same as adding one, but racing writers cannot leave the version odd for ever.
        let odd = memory.load(&self.version) | 1;
        memory.store(&self.version, odd);
        for (word, part) in self.data.iter().zip(value) {
            memory.store(word, part);
        }
        F::publish(memory, &self.version, odd.wrapping_add(1));
    }

    /// Returns a value that one write wrote, retrying while writes get in the way.
    #[inline(always)]
    pub fn read(&self, memory: &impl Memory) -> [u64; N] {
        memory.retry(|| {
            let (version, value) = self.snapshot(memory);
            (memory.load(&self.version) == version).then_some(value)
        })
    }

    #[inline(always)]
    fn snapshot(&self, memory: &impl Memory) -> (u64, [u64; N]) {
        let version = memory.wait_until(&self.version, |version| version % 2 == 0);
        let mut value = [0; N];
        for (part, word) in value.iter_mut().zip(&self.data) {
            *part = memory.load(word);
        }
        (version, value)
    }
}

impl<const N: usize, F> NamedWords for Seqlock<N, F> {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        visit(format_args!("version"), &self.version);
        for (index, word) in self.data.iter().enumerate() {
            visit(format_args!("x{}", index + 1), word);
        }
    }
}

/// A [`Seqlock`] whose writers take turns behind a spinlock.
#[derive(Debug)]
pub struct MultiSeqlock<const N: usize, F = NoFence> {
    /// The policy applies to this lock's release, which is a write's last store.
    writers: Spinlock<F>,
    value: Seqlock<N>,
}

impl<const N: usize, F: FencePolicy> MultiSeqlock<N, F> {
    /// A seqlock that holds `value`.
    pub const fn new(value: [u64; N]) -> Self {
        Self { writers: Spinlock::FREE, value: Seqlock::new(value) }
    }

    /// Replaces the value, waiting for other writers.
    #[inline(always)]
    pub fn write(&self, memory: &impl Memory, value: [u64; N]) {
        let _held = Held::acquire(&self.writers, memory);
        self.value.write(memory, value);
    }

    /// Returns a value that one write wrote, retrying while writes get in the way.
    #[inline(always)]
    pub fn read(&self, memory: &impl Memory) -> [u64; N] {
        self.value.read(memory)
    }
}

impl<const N: usize, F> NamedWords for MultiSeqlock<N, F> {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        self.writers.each_word(visit);
        self.value.each_word(visit);
    }
}

/// Broken: the reader does not look at the version again, so it can mix two writes.
#[derive(Debug)]
pub struct NoRecheckSeqlock<const N: usize>(Seqlock<N>);

impl<const N: usize> NoRecheckSeqlock<N> {
    /// A seqlock that holds `value`.
    pub const fn new(value: [u64; N]) -> Self {
        Self(Seqlock::new(value))
    }

    /// Replaces the value.
    #[inline(always)]
    pub fn write(&self, memory: &impl Memory, value: [u64; N]) {
        self.0.write(memory, value);
    }

    /// Returns the words, perhaps torn.
    #[inline(always)]
    pub fn read(&self, memory: &impl Memory) -> [u64; N] {
        self.0.snapshot(memory).1
    }
}

impl<const N: usize> NamedWords for NoRecheckSeqlock<N> {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        self.0.each_word(visit);
    }
}

#[cfg(test)]
mod tests {
    use tsotrace_asm::Bare;

    use super::*;

    #[test]
    fn the_version_wraps() {
        let lock: Seqlock<3> = Seqlock::new([1, 2, 3]);
        assert_eq!(lock.read(&Bare), [1, 2, 3]);
        Bare.store(&lock.version, u64::MAX - 1);
        lock.write(&Bare, [4, 5, 6]);
        assert_eq!(lock.version.peek(), 0);
        assert_eq!(lock.read(&Bare), [4, 5, 6]);
    }
}
