//! The Rust types that users pass as arguments.

/// An operation's arguments: `()`, a `u64`, or `[u64; 2]`.
pub trait Args: sealed::Words {}

impl<T: sealed::Words> Args for T {}

mod sealed {
    pub trait Words: Copy + 'static {
        const COUNT: usize;
        fn words(self) -> [u64; 2];
        fn from_words(words: [u64; 2]) -> Self;
    }

    impl Words for () {
        const COUNT: usize = 0;
        fn words(self) -> [u64; 2] {
            [0; 2]
        }
        fn from_words(_: [u64; 2]) {}
    }

    impl Words for u64 {
        const COUNT: usize = 1;
        fn words(self) -> [u64; 2] {
            [self, 0]
        }
        fn from_words([word, _]: [u64; 2]) -> Self {
            word
        }
    }

    impl Words for [u64; 2] {
        const COUNT: usize = 2;
        fn words(self) -> [u64; 2] {
            self
        }
        fn from_words(words: [u64; 2]) -> Self {
            words
        }
    }
}
