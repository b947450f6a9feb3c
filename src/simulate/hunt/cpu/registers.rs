//! One thread's registers while it is not running.

use std::ops::{Index, IndexMut};

/// A general register, by the number that instructions give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Gpr(pub u8);

impl Gpr {
    pub const RAX: Self = Self(0);
    pub const RCX: Self = Self(1);
    pub const RDX: Self = Self(2);
    pub const RBX: Self = Self(3);
    pub const RSP: Self = Self(4);
    pub const RBP: Self = Self(5);
    pub const RSI: Self = Self(6);
    pub const RDI: Self = Self(7);
    pub const R8: Self = Self(8);
    pub const R9: Self = Self(9);
    pub const R10: Self = Self(10);
    pub const R11: Self = Self(11);
}

/// The bytes of an `fxsave` area that hold the x87 and MMX state.
pub(crate) const X87_BYTES: usize = 160;

#[derive(Clone)]
#[repr(C, align(64))]
pub(crate) struct Registers {
    pub general: [u64; 16],
    pub vector: [[u8; 32]; 16],
    /// An `fxsave` area, of which only the first [`X87_BYTES`] count.
    pub x87: [u8; 512],
    pub flags: u64,
    /// The base of the `fs` segment.
    pub fs: u64,
    pub mxcsr: u32,
}

impl Registers {
    /// As Linux starts a program.
    pub fn new() -> Self {
        let mut registers = Self {
            general: [0; 16],
            vector: [[0; 32]; 16],
            x87: [0; 512],
            flags: 0x202,
            fs: 0,
            mxcsr: 0,
        };
        registers.reset_floating_point();
        registers
    }

    /// An empty x87 stack, rounding to nearest, and every exception masked.
    pub fn reset_floating_point(&mut self) {
        self.mxcsr = 0x1f80;
        self.x87.fill(0);
        self.x87[..2].copy_from_slice(&0x37f_u16.to_le_bytes());
    }
}

impl Index<Gpr> for Registers {
    type Output = u64;

    fn index(&self, register: Gpr) -> &u64 {
        &self.general[usize::from(register.0 & 15)]
    }
}

impl IndexMut<Gpr> for Registers {
    fn index_mut(&mut self, register: Gpr) -> &mut u64 {
        &mut self.general[usize::from(register.0 & 15)]
    }
}
