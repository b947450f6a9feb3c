//! The unit of shared memory.

use core::fmt;
use core::sync::atomic::{AtomicU64, Ordering};

/// An aligned 64-bit word that threads share. Read and write it through a
/// [`Memory`](crate::Memory).
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Word(AtomicU64);

impl Word {
    /// A word that holds `value`.
    #[inline]
    pub const fn new(value: u64) -> Self {
        Self(AtomicU64::new(value))
    }

    /// The word's address, which is its identity in a trace.
    #[inline(always)]
    pub const fn as_ptr(&self) -> *mut u64 {
        self.0.as_ptr()
    }

    /// The value in real memory, read behind the back of any tracing or simulating `Memory`.
    #[inline]
    pub fn peek(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// Lists an object's shared words, so that traces and counterexamples can call them by name.
pub trait NamedWords {
    /// Calls `visit` once for each word, always in the same order.
    fn each_word(&self, visit: &mut dyn FnMut(fmt::Arguments<'_>, &Word));
}
