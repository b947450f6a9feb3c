//! The names of instructions.

use tsotrace_asm::Fence;

use crate::base::{Result, bail};
use crate::model::litmus::instruction::{
    Binary, ConditionCode, Exchange, Predicate, Shift, Unary, Width,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mnemonic {
    Binary(Binary),
    Unary(Unary),
    Shift(Shift),
    Exchange(Exchange),
    Extend { signed: bool, to: Option<Width> },
    Set(ConditionCode),
    MoveIf(ConditionCode),
    Jump(Option<ConditionCode>),
    Return,
    Fence(Fence),
    Clflush,
    Pause,
    Nop,
}

/// The instruction of this lower-case name, and the width that its suffix gives.
pub(super) fn look_up(name: &str) -> Result<(Mnemonic, Option<Width>)> {
    let suffixed = || {
        let (stem, width) = strip_suffix(name)?;
        Some((plain(stem)?, Some(width)))
    };
    // `movzbl` and its like name two widths.
    let extension = || {
        let (stem, to) = strip_suffix(name)?;
        let (stem @ ("movz" | "movs"), from) = strip_suffix(stem)? else { return None };
        Some((Mnemonic::Extend { signed: stem == "movs", to: Some(to) }, Some(from)))
    };
    match plain(name).map(|mnemonic| (mnemonic, None)).or_else(extension).or_else(suffixed) {
        Some(found) => Ok(found),
        None if name.starts_with("movnt") || name == "clflushopt" || name == "clwb" => {
            bail!("`{name}` is weakly ordered, which is outside the TSO model")
        }
        None => bail!("the instruction `{name}` is not supported"),
    }
}

fn strip_suffix(name: &str) -> Option<(&str, Width)> {
    let mut suffixes = ['b', 'w', 'l', 'q'].into_iter().zip(Width::ALL);
    suffixes.find_map(|(suffix, width)| Some((name.strip_suffix(suffix)?, width)))
}

fn plain(name: &str) -> Option<Mnemonic> {
    Some(match name {
        "mov" | "movabs" => Mnemonic::Binary(Binary::Mov),
        "add" => Mnemonic::Binary(Binary::Add),
        "sub" => Mnemonic::Binary(Binary::Sub),
        "and" => Mnemonic::Binary(Binary::And),
        "or" => Mnemonic::Binary(Binary::Or),
        "xor" => Mnemonic::Binary(Binary::Xor),
        "cmp" => Mnemonic::Binary(Binary::Cmp),
        "test" => Mnemonic::Binary(Binary::Test),
        "inc" => Mnemonic::Unary(Unary::Inc),
        "dec" => Mnemonic::Unary(Unary::Dec),
        "neg" => Mnemonic::Unary(Unary::Neg),
        "not" => Mnemonic::Unary(Unary::Not),
        "shl" | "sal" => Mnemonic::Shift(Shift::Shl),
        "shr" => Mnemonic::Shift(Shift::Shr),
        "sar" => Mnemonic::Shift(Shift::Sar),
        "xchg" => Mnemonic::Exchange(Exchange::Xchg),
        "xadd" => Mnemonic::Exchange(Exchange::Xadd),
        "cmpxchg" => Mnemonic::Exchange(Exchange::Cmpxchg),
        "movzx" => Mnemonic::Extend { signed: false, to: None },
        "movsx" | "movsxd" => Mnemonic::Extend { signed: true, to: None },
        "jmp" => Mnemonic::Jump(None),
        "ret" => Mnemonic::Return,
        "mfence" => Mnemonic::Fence(Fence::Mfence),
        "sfence" => Mnemonic::Fence(Fence::Sfence),
        "lfence" => Mnemonic::Fence(Fence::Lfence),
        "clflush" => Mnemonic::Clflush,
        "pause" => Mnemonic::Pause,
        "nop" | "endbr64" => Mnemonic::Nop,
        _ => {
            let after = |prefix| condition_code(name.strip_prefix(prefix)?);
            return (after("j").map(|code| Mnemonic::Jump(Some(code))))
                .or_else(|| after("set").map(Mnemonic::Set))
                .or_else(|| after("cmov").map(Mnemonic::MoveIf));
        }
    })
}

fn condition_code(name: &str) -> Option<ConditionCode> {
    let (name, not) = name.strip_prefix('n').map_or((name, false), |name| (name, true));
    let (predicate, opposite) = match name {
        "o" => (Predicate::Overflow, false),
        "b" | "c" => (Predicate::Below, false),
        "ae" => (Predicate::Below, true),
        "e" | "z" => (Predicate::Equal, false),
        "be" => (Predicate::BelowOrEqual, false),
        "a" => (Predicate::BelowOrEqual, true),
        "s" => (Predicate::Sign, false),
        // `lt` and `gt` are herd7's spellings.
        "l" | "lt" => (Predicate::Less, false),
        "ge" => (Predicate::Less, true),
        "le" => (Predicate::LessOrEqual, false),
        "g" | "gt" => (Predicate::LessOrEqual, true),
        _ => return None,
    };
    Some(ConditionCode { predicate, negated: not != opposite })
}
