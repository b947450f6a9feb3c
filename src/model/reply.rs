//! What a call returned.

use crate::model::history::{Symbols, Value, Values};

/// An operation's result. Make one with `into()` from `()`, `bool`, `u64`, `Option<u64>` or
/// `[u64; 2]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reply {
    /// The operation has no result.
    Done,
    /// There was nothing, as when a queue is empty.
    Null,
    /// Yes or no.
    Bool(bool),
    /// One number.
    Word(u64),
    /// Two numbers.
    Pair(u64, u64),
}

impl Reply {
    /// Whether an attempt such as `try_acquire` came to nothing.
    #[inline(always)]
    pub(crate) fn is_refusal(self) -> bool {
        matches!(self, Self::Null | Self::Bool(false))
    }

    #[inline]
    pub(crate) fn values(self, symbols: &Symbols) -> Values {
        match self {
            Self::Done => Values::NONE,
            Self::Null => Values::one(Value::NULL),
            Self::Bool(truth) => truth.into(),
            Self::Word(word) => Values::one(symbols.word(word)),
            Self::Pair(first, second) => Values([symbols.word(first), symbols.word(second)]),
        }
    }
}

impl From<()> for Reply {
    #[inline]
    fn from((): ()) -> Self {
        Self::Done
    }
}

impl From<bool> for Reply {
    #[inline]
    fn from(truth: bool) -> Self {
        Self::Bool(truth)
    }
}

impl From<u64> for Reply {
    #[inline]
    fn from(word: u64) -> Self {
        Self::Word(word)
    }
}

impl From<Option<u64>> for Reply {
    #[inline]
    fn from(word: Option<u64>) -> Self {
        word.map_or(Self::Null, Self::Word)
    }
}

impl From<[u64; 2]> for Reply {
    #[inline]
    fn from([first, second]: [u64; 2]) -> Self {
        Self::Pair(first, second)
    }
}
