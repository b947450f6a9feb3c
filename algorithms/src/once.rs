//! A value behind double-checked locking.

use core::cell::UnsafeCell;

use tsotrace_asm::Bare;

use crate::{Dcl, FencePolicy, NoFence};

/// A value that the first caller initialises and every caller then shares.
#[derive(Debug)]
pub struct Once<T, F = NoFence> {
    dcl: Dcl<F>,
    value: UnsafeCell<Option<T>>,
}

// SAFETY: one thread writes the value, which any thread may then borrow or drop.
unsafe impl<T: Send + Sync, F: FencePolicy> Sync for Once<T, F> {}

impl<T, F: FencePolicy> Once<T, F> {
    /// No value yet.
    pub const fn new() -> Self {
        Self { dcl: Dcl::new(), value: UnsafeCell::new(None) }
    }

    /// The value, if this thread can see it yet.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        if !self.dcl.is_ready(&Bare) {
            return None;
        }
        // SAFETY: the flag follows the value's only write into memory, and is never lowered.
        unsafe { &*self.value.get() }.as_ref()
    }

    /// The value, made by `make` if there is none. `make` must not call this on the same `Once`,
    /// which would wait for itself.
    #[inline]
    pub fn get_or_init(&self, make: impl FnOnce() -> T) -> &T {
        self.dcl.call_once(&Bare, || {
            let value = make();
            // SAFETY: this thread holds the lock and the flag is down, so no borrow exists.
            unsafe { *self.value.get() = Some(value) };
        });
        // SAFETY: `call_once` returns only after the value's one write is visible here.
        unsafe { (*self.value.get()).as_ref().unwrap_unchecked() }
    }
}

impl<T, F: FencePolicy> Default for Once<T, F> {
    fn default() -> Self {
        Self::new()
    }
}
