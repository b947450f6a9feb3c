//! The instructions that a test may use. The model and the assembler both start from these, so
//! nothing runs that the model does not know.

use tsotrace_asm::Fence;

use crate::model::machine::Location;

/// The size of an operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Width {
    Byte,
    Word,
    Long,
    Quad,
}

impl Width {
    pub const ALL: [Self; 4] = [Self::Byte, Self::Word, Self::Long, Self::Quad];

    pub fn bits(self) -> u32 {
        8 << self as u32
    }

    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits())
    }

    /// The low bits of `value`, as a signed number.
    pub fn signed(self, value: u64) -> i64 {
        let spare = 64 - self.bits();
        (value << spare) as i64 >> spare
    }

    /// Whether `number` fits, as either a signed or an unsigned number.
    pub fn holds(self, number: i128) -> bool {
        (-(1 << (self.bits() - 1))..1 << self.bits()).contains(&number)
    }
}

/// One of a thread's registers, numbered in order of first use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Register(pub u8);

impl Register {
    /// `rax` always comes first, because `cmpxchg` uses it without naming it.
    pub const ACCUMULATOR: Self = Self(0);
    /// How many a thread may have. The harness needs the other four.
    pub const LIMIT: usize = 12;

    pub fn index(self) -> usize {
        self.0.into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Register(Register),
    Memory(Location),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operand {
    Place(Place),
    Immediate(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Binary {
    Mov,
    Add,
    Sub,
    And,
    Or,
    Xor,
    Cmp,
    Test,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unary {
    Inc,
    Dec,
    Neg,
    Not,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shift {
    Shl,
    Shr,
    Sar,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exchange {
    Xchg,
    Xadd,
    Cmpxchg,
}

/// What the flags say about the last comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Predicate {
    Overflow,
    Below,
    Equal,
    BelowOrEqual,
    Sign,
    Less,
    LessOrEqual,
}

/// The `cc` of `jcc`, `setcc` and `cmovcc`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ConditionCode {
    pub predicate: Predicate,
    pub negated: bool,
}

/// An operation, with its destination first. At most one operand is in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    Binary(Binary, Place, Operand),
    Unary(Unary, Place),
    /// The count is at least 1 and less than the width.
    Shift(Shift, Register, u32),
    Exchange(Exchange, Place, Register),
    /// `movzx` or `movsx`. The instruction's width is that of the source.
    Extend {
        signed: bool,
        to: Width,
        target: Register,
        source: Place,
    },
    Set(ConditionCode, Place),
    MoveIf(ConditionCode, Register, Place),
    /// To an index in the thread's code, or to its end.
    Jump(Option<ConditionCode>, usize),
    Fence(Fence),
    Clflush(Location),
    Pause,
    Nop,
}

/// What an instruction does to memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Access {
    pub location: Location,
    pub reads: bool,
    pub writes: bool,
}

impl Op {
    pub fn access(self) -> Option<Access> {
        let (place, reads, writes) = match self {
            Self::Binary(_, Place::Register(_), Operand::Place(source))
            | Self::Extend { source, .. }
            | Self::MoveIf(_, _, source) => (source, true, false),
            Self::Binary(Binary::Cmp | Binary::Test, place, _) => (place, true, false),
            Self::Binary(Binary::Mov, place, _) | Self::Set(_, place) => (place, false, true),
            Self::Binary(_, place, _) | Self::Unary(_, place) | Self::Exchange(_, place, _) => {
                (place, true, true)
            }
            _ => return None,
        };
        let Place::Memory(location) = place else { return None };
        Some(Access { location, reads, writes })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Instruction {
    pub op: Op,
    pub width: Width,
    /// It has a `lock` prefix, or is an `xchg` with memory.
    pub locked: bool,
    pub line: u64,
    /// As the test's dialect writes it.
    pub text: String,
}

impl Instruction {
    /// Whether it waits for the store buffer to empty.
    pub fn drains(&self) -> bool {
        self.locked || matches!(self.op, Op::Fence(fence) if fence.drains())
    }

    /// Whether it can close a loop, if it stands at index `at`.
    pub fn jumps_back(&self, at: usize) -> bool {
        matches!(self.op, Op::Jump(_, target) if target <= at)
    }
}
