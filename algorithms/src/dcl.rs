//! Initialisation by double-checked locking (Burckhardt et al., section 6).

use core::fmt::Arguments;
use core::marker::PhantomData;

use tsotrace_asm::{Memory, NamedWords, Word};

use crate::lock::Held;
use crate::{FencePolicy, Lock, NoFence, Spinlock};

/// Runs an initialiser once. [`Once`](crate::Once) adds a place for the value.
///
/// The first check takes no lock and no fence, so it can miss an initialisation that has already
/// returned. The second check, under the lock, cannot.
#[derive(Debug)]
pub struct Dcl<F = NoFence, L = Spinlock> {
    /// 1 once the initialiser has finished.
    ready: Word,
    lock: L,
    policy: PhantomData<F>,
}

impl<F: FencePolicy, L: Lock> Dcl<F, L> {
    /// Not yet initialised.
    pub const fn new() -> Self {
        Self { ready: Word::new(0), lock: L::FREE, policy: PhantomData }
    }

    /// Whether this thread can see a finished initialisation.
    #[inline(always)]
    pub fn is_ready(&self, memory: &impl Memory) -> bool {
        memory.load(&self.ready) != 0
    }

    /// Runs `initialise` unless some call already has, and returns once its writes are visible
    /// to this thread. If `initialise` panics, the next call runs its own.
    #[inline(always)]
    pub fn call_once(&self, memory: &impl Memory, initialise: impl FnOnce()) {
        if !self.is_ready(memory) {
            let _held = Held::acquire(&self.lock, memory);
            if !self.is_ready(memory) {
                initialise();
                F::publish(memory, &self.ready, 1);
            }
        }
    }
}

impl<F: FencePolicy, L: Lock> Default for Dcl<F, L> {
    fn default() -> Self {
        Self::new()
    }
}

impl<F, L: NamedWords> NamedWords for Dcl<F, L> {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        visit(format_args!("ready"), &self.ready);
        self.lock.each_word(visit);
    }
}

/// Broken: raises the flag before it initialises, so other threads can use the value too soon.
#[derive(Debug, Default)]
pub struct EarlyPublishDcl(Dcl);

impl EarlyPublishDcl {
    /// Whether the flag is up.
    #[inline(always)]
    pub fn is_ready(&self, memory: &impl Memory) -> bool {
        self.0.is_ready(memory)
    }

    /// Runs `initialise` unless some call has begun to.
    #[inline(always)]
    pub fn call_once(&self, memory: &impl Memory, initialise: impl FnOnce()) {
        self.0.call_once(memory, || {
            memory.store(&self.0.ready, 1);
            initialise();
        });
    }
}

impl NamedWords for EarlyPublishDcl {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        self.0.each_word(visit);
    }
}
