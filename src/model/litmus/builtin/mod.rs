//! The classic tests, which need no file.
//!
//! They use 32-bit accesses so that litmus7 can run them too. It lays undeclared locations out as
//! arrays of `int`, where a `movq` would overwrite the next instance and fake a weak outcome.

/// A test that is part of the program.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Builtin {
    pub name: &'static str,
    /// In the `.litmus` format.
    pub text: &'static str,
}

macro_rules! builtin {
    ($name:literal) => {
        Builtin { name: $name, text: include_str!(concat!($name, ".litmus")) }
    };
}

impl Builtin {
    pub const STORE_BUFFERING: Self = builtin!("SB");

    pub const ALL: &[Self] = &[
        Self::STORE_BUFFERING,
        builtin!("SB+mfence+po"),
        builtin!("SB+mfences"),
        builtin!("SB+sfences"),
        builtin!("SB+lfences"),
        builtin!("SB+xchgs"),
        builtin!("SB+locks"),
        builtin!("SB+rfi-pos"),
        builtin!("R"),
        builtin!("R+po+mfence"),
        builtin!("R+po+rfi-po"),
        builtin!("MP"),
        builtin!("MP+mfences"),
        builtin!("LB"),
        builtin!("S"),
        builtin!("2+2W"),
        builtin!("CoRR"),
        builtin!("INC"),
        builtin!("INC+locks"),
        builtin!("WRC"),
        builtin!("RWC"),
        builtin!("IRIW"),
        builtin!("IRIW+mfences"),
        builtin!("Peterson"),
    ];

    /// The test of this name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|builtin| builtin.name.eq_ignore_ascii_case(name))
    }
}
