//! What registers and locations have in common: a type and an initial value.

use crate::base::{Result, bail};
use crate::model::litmus::instruction::Width;
use crate::model::litmus::test::Integer;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Storage {
    pub declared: Option<Integer>,
    value: Option<i128>,
    /// The widest use that the code makes of it.
    pub used: Option<Width>,
}

impl Storage {
    /// Takes in one entry of the initial state. The type and the value may come in separate ones.
    pub fn declare(
        &mut self,
        name: &str,
        kind: Option<Integer>,
        value: Option<i128>,
    ) -> Result<()> {
        if self.declared.zip(kind).is_some_and(|(old, new)| old != new) {
            bail!("`{name}` is given two types");
        }
        if self.value.zip(value).is_some_and(|(old, new)| old != new) {
            bail!("`{name}` is given two initial values");
        }
        self.declared = self.declared.or(kind);
        self.value = self.value.or(value);
        match self.declared.zip(self.value) {
            Some((Integer { width, .. }, value)) if !width.holds(value) => {
                bail!("{value} does not fit in the {} bits of `{name}`", width.bits())
            }
            _ => Ok(()),
        }
    }

    pub fn has_value(&self) -> bool {
        self.value.is_some()
    }

    pub fn initial(&self) -> u64 {
        let bits = self.value.unwrap_or(0) as u64;
        self.declared.map_or(bits, |kind| kind.read(bits) as u64)
    }

    /// The declared type. Without one it is `int`, as in herd7, or `int64_t` if that would
    /// hide bits.
    pub fn kind(&self) -> Integer {
        let wide = self.used == Some(Width::Quad) || !Width::Long.holds(self.value.unwrap_or(0));
        let width = if wide { Width::Quad } else { Width::Long };
        self.declared.unwrap_or(Integer { width, signed: true })
    }
}

/// The C type of this name.
pub(super) fn integer(name: &str) -> Result<Integer> {
    let lower = name.to_ascii_lowercase();
    let qualifiers = ["_atomic", "volatile", "signed", "unsigned"];
    let words: Vec<_> = lower.split(' ').filter(|word| !qualifiers.contains(word)).collect();
    let width = match words[..] {
        ["char" | "int8_t" | "uint8_t"] => Width::Byte,
        ["short" | "int16_t" | "uint16_t"] => Width::Word,
        [] | ["int" | "atomic_int" | "int32_t" | "uint32_t"] => Width::Long,
        ["long" | "int64_t" | "uint64_t" | "intptr_t" | "uintptr_t"] | ["long", "long"] => {
            Width::Quad
        }
        _ => bail!("`{name}` is not an integer type of 8 to 64 bits, such as int or uint64_t"),
    };
    Ok(Integer { width, signed: !lower.contains("unsigned") && !lower.contains("uint") })
}
