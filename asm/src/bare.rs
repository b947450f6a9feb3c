//! The real instructions.
//!
//! No block here is `nomem`, `readonly` or `pure`, so each is also a compiler barrier: the
//! processor sees the accesses in program order, and any reordering is its own.

use core::arch::asm;

use crate::{Fence, Memory, Word};

/// The [`Memory`] that runs each access as one instruction and does nothing else.
///
/// The exception is [`store_nontemporal`](Memory::store_nontemporal), which adds an `sfence`.
/// Without it the store could land after the word's memory had been reused.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bare;

impl Bare {
    /// `movnti` alone, which later stores may overtake.
    ///
    /// # Safety
    ///
    /// Until this thread has run an `sfence`, an `mfence` or a locked instruction, `word` must
    /// stay a live [`Word`], and no `unsafe` code may rely on what it holds.
    #[doc(hidden)]
    #[inline(always)]
    pub unsafe fn store_nontemporal_unfenced(&self, word: &Word, value: u64) {
        // SAFETY: `word` is an aligned atomic that outlives the store, which is not torn.
        unsafe {
            asm!("movnti qword ptr [{}], {}", in(reg) word.as_ptr(), in(reg) value,
                options(nostack, preserves_flags));
        }
    }
}

impl Memory for Bare {
    #[inline(always)]
    fn load(&self, word: &Word) -> u64 {
        let value;
        // SAFETY: `word` is a live, aligned atomic, and an aligned `mov` is an atomic load.
        unsafe {
            asm!("mov {}, qword ptr [{}]", lateout(reg) value, in(reg) word.as_ptr(),
                options(nostack, preserves_flags));
        }
        value
    }

    #[inline(always)]
    fn store(&self, word: &Word, value: u64) {
        // SAFETY: `word` is a live, aligned atomic, and an aligned `mov` is an atomic store.
        unsafe {
            asm!("mov qword ptr [{}], {}", in(reg) word.as_ptr(), in(reg) value,
                options(nostack, preserves_flags));
        }
    }

    #[inline(always)]
    fn store_nontemporal(&self, word: &Word, value: u64) {
        // SAFETY: the `sfence` comes while `word` is still borrowed.
        unsafe { self.store_nontemporal_unfenced(word, value) };
        self.fence(Fence::Sfence);
    }

    #[inline(always)]
    fn swap(&self, word: &Word, mut value: u64) -> u64 {
        // SAFETY: `word` is a live, aligned atomic, and `xchg` with memory is always locked.
        unsafe {
            asm!("xchg qword ptr [{}], {}", in(reg) word.as_ptr(), inout(reg) value,
                options(nostack, preserves_flags));
        }
        value
    }

    #[inline(always)]
    fn fetch_add(&self, word: &Word, mut addend: u64) -> u64 {
        // SAFETY: `word` is a live, aligned atomic, and the instruction is locked.
        unsafe {
            asm!("lock xadd qword ptr [{}], {}", in(reg) word.as_ptr(), inout(reg) addend,
                options(nostack));
        }
        addend
    }

    #[inline(always)]
    fn compare_exchange(&self, word: &Word, expected: u64, new: u64) -> Result<u64, u64> {
        let old;
        // SAFETY: `word` is a live, aligned atomic, and the instruction is locked.
        unsafe {
            asm!("lock cmpxchg qword ptr [{}], {}", in(reg) word.as_ptr(), in(reg) new,
                inout("rax") expected => old, options(nostack));
        }
        if old == expected { Ok(old) } else { Err(old) }
    }

    #[inline(always)]
    fn fence(&self, fence: Fence) {
        // SAFETY: the fences touch no memory. The locked add leaves the top of this thread's own
        // stack as it was.
        unsafe {
            match fence {
                Fence::Mfence => asm!("mfence", options(nostack, preserves_flags)),
                Fence::Sfence => asm!("sfence", options(nostack, preserves_flags)),
                Fence::Lfence => asm!("lfence", options(nostack, preserves_flags)),
                Fence::Locked => asm!("lock add dword ptr [rsp], 0"),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn locked_operations_return_the_old_value() {
        let word = Word::new(u64::MAX);
        assert_eq!(Bare.fetch_add(&word, 3), u64::MAX);
        assert_eq!(Bare.swap(&word, 7), 2);
        assert_eq!(Bare.compare_exchange(&word, 6, 9), Err(7));
        assert_eq!(Bare.compare_exchange(&word, 7, 9), Ok(7));
        assert_eq!(Bare.load(&word), 9);
    }

    #[test]
    fn stores_write_all_64_bits() {
        let word = Word::new(0);
        Bare.store(&word, 1 << 63 | 1);
        assert_eq!(word.peek(), 1 << 63 | 1);
        Bare.store_nontemporal(&word, 1 << 62);
        assert_eq!(word.peek(), 1 << 62);
    }
}
