//! Writes machine code into the code cache.

use std::mem::offset_of;
use std::ops::Range;

use super::super::cpu::{CODE, CONTEXT, Context, Gpr};
use super::access::Operand;

/// The address of a field of the context.
#[derive(Clone, Copy)]
pub(super) struct Field(u32);

impl Field {
    pub const LEAVE: Self = Self::at(offset_of!(Context, leave));
    pub const SITE: Self = Self::at(offset_of!(Context, site));
    pub const FUEL: Self = Self::at(offset_of!(Context, fuel));
    pub const TARGET: Self = Self::at(offset_of!(Context, target));
    pub const RAX: Self = Self::at(offset_of!(Context, rax));
    pub const RCX: Self = Self::at(offset_of!(Context, rcx));
    pub const SPARE: Self = Self::at(offset_of!(Context, spare));
    pub const FS: Self = Self::at(offset_of!(Context, fs));
    pub const TAGS: Self = Self::at(offset_of!(Context, tags));

    /// The bits that a line's tag needs for such an access.
    pub fn needs(in_runtime: bool, locked: bool) -> Self {
        Self::at(offset_of!(Context, needs) + 8 * usize::from(in_runtime) + 4 * usize::from(locked))
    }

    /// The mask for accesses of at most `size` bytes, which is from 1 to 64.
    pub fn mask(size: u16) -> Self {
        Self::at(offset_of!(Context, masks) + 8 * size.next_power_of_two().ilog2() as usize)
    }

    const fn at(offset: usize) -> Self {
        Self(CONTEXT as u32 + offset as u32)
    }
}

pub(super) const JMP: &[u8] = &[0xe9];
pub(super) const JE: &[u8] = &[0x0f, 0x84];
pub(super) const JNE: &[u8] = &[0x0f, 0x85];

/// A jump with a 32-bit offset, by the address of its end.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Jump(u32);

impl Jump {
    pub(super) fn aim(self, target: u32) {
        let offset = (self.0 - 4) as usize as *mut u32;
        // SAFETY: an emitter wrote the jump into the cache, which is writable and is not running.
        unsafe { offset.write_unaligned(target.wrapping_sub(self.0)) };
    }
}

/// A place in the code cache that is being filled.
pub(super) struct Emitter(Range<u32>);

impl Emitter {
    /// # Safety
    /// The cache must be mapped.
    pub unsafe fn new(space: Range<u32>) -> Self {
        assert!(CODE.start <= space.start.into() && u64::from(space.end) <= CODE.end);
        Self(space)
    }

    /// An emitter that writes a jump over code that this one has written.
    pub fn over(&self, address: u32) -> Self {
        Self(address..address + 5)
    }

    pub fn here(&self) -> u32 {
        self.0.start
    }

    pub fn room(&self) -> usize {
        self.0.len()
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        assert!(bytes.len() <= self.room());
        let place = self.here() as usize as *mut u8;
        // SAFETY: the place is within the cache, which is writable and is not running.
        unsafe { place.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        self.0.start += bytes.len() as u32;
        self
    }

    pub fn word(&mut self, word: u32) -> &mut Self {
        self.bytes(&word.to_le_bytes())
    }

    /// An instruction whose operands are a register, or an opcode's extension, and a field.
    pub fn on_field(&mut self, opcode: &[u8], register: u8, field: Field) -> &mut Self {
        self.bytes(opcode).bytes(&[(register & 7) << 3 | 4, 0x25]).word(field.0)
    }

    pub fn save(&mut self, field: Field, register: Gpr) -> &mut Self {
        self.on_field(&[0x48 | (register.0 >> 3) << 2, 0x89], register.0, field)
    }

    pub fn fetch(&mut self, register: Gpr, field: Field) -> &mut Self {
        self.on_field(&[0x48 | (register.0 >> 3) << 2, 0x8b], register.0, field)
    }

    pub fn constant(&mut self, register: Gpr, value: u64) -> &mut Self {
        self.bytes(&[0x48 | register.0 >> 3, 0xb8 | register.0 & 7]).bytes(&value.to_le_bytes())
    }

    /// `lea to, [base + index * scale + displacement]`
    pub fn sum(
        &mut self,
        to: Gpr,
        base: Option<Gpr>,
        index: Option<(Gpr, u8)>,
        displacement: u32,
    ) -> &mut Self {
        let (mode, base) = base.map_or((0x04, 5), |base| (0x84, base.0));
        let (index, scale) = index.map_or((4, 1), |(index, scale)| (index.0, scale));
        let prefix = 0x48 | (to.0 >> 3) << 2 | (index >> 3) << 1 | base >> 3;
        let sib = (scale.ilog2() as u8) << 6 | (index & 7) << 3 | base & 7;
        self.bytes(&[prefix, 0x8d, mode | (to.0 & 7) << 3, sib]).word(displacement)
    }

    /// Puts the operand's address, less the base of its segment, in a register.
    pub fn address(&mut self, to: Gpr, operand: &Operand) -> &mut Self {
        if operand.base.is_none() && operand.index.is_none() {
            return self.constant(to, operand.displacement);
        }
        if operand.narrow {
            self.bytes(&[0x67]);
        }
        let index = operand.index.map(|index| (index, operand.scale));
        self.sum(to, operand.base, index, operand.displacement as u32)
    }

    /// `lahf; seto al`: the arithmetic flags go to `ax`.
    pub fn flags_to_ax(&mut self) -> &mut Self {
        self.bytes(&[0x9f, 0x0f, 0x90, 0xc0])
    }

    /// `add al, 127; sahf`: the sum overflows if `seto` gave 1.
    pub fn flags_from_ax(&mut self) -> &mut Self {
        self.bytes(&[0x04, 0x7f, 0x9e])
    }

    /// A jump that is yet to be aimed.
    pub fn jump(&mut self, opcode: &[u8]) -> Jump {
        Jump(self.bytes(opcode).word(0).here())
    }

    /// Goes to the engine: `mov dword [site], number; jmp [leave]`.
    pub fn leave(&mut self, site: u32) {
        self.on_field(&[0xc7], 0, Field::SITE).word(site).on_field(&[0xff], 4, Field::LEAVE);
    }
}
