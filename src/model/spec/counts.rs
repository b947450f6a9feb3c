//! Counts as hardware keeps them: 64-bit words that wrap around.
//!
//! A history may write a word as signed or unsigned, so -1 and 2^64 - 1 are the same count.

use crate::model::history::{Literal, Op, Symbols, Value, Values};

pub(super) struct WrappingCounts {
    symbols: Symbols,
    /// The history has negative numbers, so its reader would expect a count to be signed.
    signed: bool,
    /// How many large counts have been added to `symbols`, at most.
    named: usize,
}

impl WrappingCounts {
    pub fn new(symbols: &Symbols) -> Self {
        Self { symbols: symbols.clone(), signed: false, named: 0 }
    }

    /// The word for an argument or an initial value, or 0 if there is none.
    #[inline]
    pub fn word(&mut self, value: Value) -> u64 {
        let number = self.symbols.integer(value).unwrap_or(0);
        self.signed |= number < 0;
        number as u64
    }

    /// `count` as a result of `op`, spelt as `op` spells it.
    #[inline]
    pub fn result(&mut self, count: u64, op: &Op) -> Values {
        if count < Value::LARGE {
            return Values::one(self.symbols.word(count));
        }
        if op.result == Values::UNKNOWN {
            self.named +=
                usize::from(!self.signed || (count as i64).unsigned_abs() >= Value::LARGE);
            return Values::one(self.value(count));
        }
        let matches = self.symbols.integer(op.result.first()).is_some_and(|it| it as u64 == count);
        if matches { op.result } else { Values::one(Value::UNSEEN) }
    }

    /// The count `by` after `value`.
    pub fn advance(&mut self, value: Value, by: u64) -> Value {
        let count = self.word(value).wrapping_add(by);
        self.value(count)
    }

    pub fn bytes(&self) -> usize {
        self.named * 4 * size_of::<Literal>()
    }

    fn value(&self, count: u64) -> Value {
        let number = if self.signed { (count as i64).into() } else { count.into() };
        self.symbols.pack(&Literal::Integer(number))
    }
}
