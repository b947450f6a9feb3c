//! What the wrappers around [`Bare`](tsotrace_asm::Bare) memory have in common.

/// The methods of `Memory` that a wrapper leaves alone: all but loads, stores and loops. `Bare`,
/// `Fence` and `Word` must be in scope.
///
/// `movnti` is unfenced here, so a wrapper must never reach users' code, and its thread must fence
/// before the words are freed.
macro_rules! bare_instructions {
    () => {
        #[inline(always)]
        fn store_nontemporal(&self, word: &Word, value: u64) {
            // SAFETY: only built-in subjects get a wrapper. Their words hold plain numbers and
            // outlive the round, which each thread ends with an `mfence`.
            unsafe { Bare.store_nontemporal_unfenced(word, value) };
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
    };
}
pub(crate) use bare_instructions;

#[cfg(test)]
mod tests {
    use iced_x86::Mnemonic::{Movnti, Sfence};
    use tsotrace_asm::{Bare, Memory, Word};

    use crate::hardware::disassembly::reachable;

    #[test]
    fn only_the_unsafe_nontemporal_store_is_left_unfenced() {
        let instructions = |store: fn(&Word)| {
            let all = reachable(store as *const (), &["panic"]).into_iter().map(|it| it.mnemonic());
            Vec::from_iter(all.filter(|it| [Movnti, Sfence].contains(it)))
        };
        assert_eq!(instructions(|word| Bare.store_nontemporal(word, 1)), [Movnti, Sfence]);
        // SAFETY: this is only read, and never run.
        let unfenced = |word: &Word| unsafe { Bare.store_nontemporal_unfenced(word, 1) };
        assert_eq!(instructions(unfenced), [Movnti]);
    }
}
