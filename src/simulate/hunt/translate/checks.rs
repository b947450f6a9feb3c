//! The checks that translated code makes on its own: of fuel, and of each access's line.
//!
//! The common case is in line, and the rest is in the cold half of the cache.

use super::super::cpu::Gpr;
use super::access::{Access, Operand, Shape};
use super::emit::{Emitter, Field, JE, JMP, JNE};

pub(super) struct Cache {
    pub hot: Emitter,
    pub cold: Emitter,
}

impl Cache {
    /// Uses up one unit of fuel, and leaves by `site` if that was the last.
    pub fn check_fuel(&mut self, site: u32, keep_flags: bool) {
        let Self { hot, cold } = self;
        if keep_flags {
            hot.save(Field::RAX, Gpr::RAX).flags_to_ax();
        }
        // dec qword [fuel]
        hot.on_field(&[0x48, 0xff], 1, Field::FUEL).jump(JE).aim(cold.here());
        for code in [&mut *hot, &mut *cold].into_iter().filter(|_| keep_flags) {
            code.flags_from_ax().fetch(Gpr::RAX, Field::RAX);
        }
        cold.leave(site);
    }

    /// Leaves by `site` unless the thread may make the access without the engine's knowledge.
    pub fn check_access(&mut self, site: u32, access: &Access, in_runtime: bool, keep_flags: bool) {
        let operands = access.operands.iter().flatten();
        if access.shape != Shape::Whole || operands.clone().any(|operand| operand.size > 64) {
            return self.hot.leave(site);
        }
        let tag = Field::needs(in_runtime, access.locked);
        operands.for_each(|operand| self.check_operand(site, operand, tag, keep_flags));
    }

    fn check_operand(&mut self, site: u32, operand: &Operand, tag: Field, keep_flags: bool) {
        let Self { hot, cold } = self;
        let give_back = |code: &mut Emitter| {
            if keep_flags {
                code.flags_from_ax().fetch(Gpr::RAX, Field::RAX);
            }
            code.fetch(Gpr::RCX, Field::RCX);
        };
        // Sets the zero flag if the line at `rcx` has the thread's bits in its tag.
        let look_up = |code: &mut Emitter| {
            // shr rcx, 6; add rcx, [tags]; movzx ecx, word [rcx * 4 + half]
            code.bytes(&[0x48, 0xc1, 0xe9, 6]).on_field(&[0x48, 0x03], 1, Field::TAGS);
            code.bytes(&[0x0f, 0xb7, 0x0c, 0x8d]).word(if operand.stores { 2 } else { 0 });
            // not ecx; test [tag], ecx
            code.bytes(&[0xf7, 0xd1]).on_field(&[0x85], 1, tag);
        };
        // test [mask], rcx
        let test =
            |code: &mut Emitter, size| code.on_field(&[0x48, 0x85], 1, Field::mask(size)).jump(JNE);

        let refused = cold.here();
        give_back(cold);
        cold.leave(site);

        hot.save(Field::RCX, Gpr::RCX).address(Gpr::RCX, operand);
        if keep_flags {
            hot.save(Field::RAX, Gpr::RAX).flags_to_ax();
        }
        if operand.thread_local {
            // add rcx, [fs]
            hot.on_field(&[0x48, 0x03], 1, Field::FS);
        }
        let unaligned = test(hot, operand.size);
        look_up(hot);
        hot.jump(JNE).aim(refused);
        let allowed = hot.here();
        give_back(hot);

        // An unaligned access may lie in two lines. Pushes and pops are next to never unaligned.
        if operand.size == 1 || operand.size == 8 && operand.base == Some(Gpr::RSP) {
            return unaligned.aim(refused);
        }
        unaligned.aim(cold.here());
        test(cold, 1).aim(refused);
        look_up(cold.save(Field::SPARE, Gpr::RCX));
        cold.jump(JNE).aim(refused);
        let last = u32::from(operand.size) - 1;
        look_up(cold.fetch(Gpr::RCX, Field::SPARE).sum(Gpr::RCX, Some(Gpr::RCX), None, last));
        cold.jump(JE).aim(allowed);
        cold.jump(JMP).aim(refused);
    }
}
