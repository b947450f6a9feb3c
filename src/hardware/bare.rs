//! What the wrappers around [`Bare`](tsotrace_asm::Bare) memory have in common.

/// The methods of `Memory` that a wrapper leaves alone: all but loads, stores and loops. `Bare`,
/// `Fence` and `Word` must be in scope.
macro_rules! bare_instructions {
    () => {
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
    };
}
pub(crate) use bare_instructions;
