//! Peterson's lock for two threads.

use core::fmt::Arguments;
use core::marker::PhantomData;

use tsotrace_asm::{Memory, NamedWords, Word};

use crate::{FencePolicy, Mfence};

/// Which of the lock's two users a thread is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// One user.
    Left,
    /// The other.
    Right,
}

/// A lock for two threads, built from loads and stores.
///
/// Unlike the other locks it needs its fence. With [`NoFence`](crate::NoFence) each thread's
/// claim can still be in its store buffer when it reads the other's, and both enter.
#[derive(Debug)]
pub struct Peterson<F = Mfence> {
    wants: [Word; 2],
    /// The side that waits when both want the lock.
    yielding: Word,
    policy: PhantomData<F>,
}

impl<F: FencePolicy> Peterson<F> {
    /// A lock that nobody holds.
    pub const fn new() -> Self {
        Self { wants: [Word::new(0), Word::new(0)], yielding: Word::new(0), policy: PhantomData }
    }

    /// Waits for the lock.
    #[inline(always)]
    pub fn acquire(&self, memory: &impl Memory, side: Side) {
        let (me, other) = (side as usize, 1 - side as usize);
        memory.store(&self.wants[me], 1);
        F::publish(memory, &self.yielding, me as u64);
        memory.retry(|| {
            let alone = memory.load(&self.wants[other]) == 0;
            (alone || memory.load(&self.yielding) != me as u64).then_some(())
        });
    }

    /// Frees the lock, with a plain store.
    #[inline(always)]
    pub fn release(&self, memory: &impl Memory, side: Side) {
        memory.store(&self.wants[side as usize], 0);
    }
}

impl<F: FencePolicy> Default for Peterson<F> {
    fn default() -> Self {
        Self::new()
    }
}

impl<F> NamedWords for Peterson<F> {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        visit(format_args!("wants0"), &self.wants[0]);
        visit(format_args!("wants1"), &self.wants[1]);
        visit(format_args!("yielding"), &self.yielding);
    }
}
