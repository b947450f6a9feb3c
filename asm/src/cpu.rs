//! Instructions that touch no shared memory.

use core::arch::asm;

/// Reads the time-stamp counter after all earlier instructions have executed and before any
/// later one starts, without draining the store buffer.
///
/// A bare `rdtsc` drifts across its neighbours, so that a load can seem to read a store that has
/// not begun. An `mfence` would order the stamp too, but would erase the store buffering that
/// the stamps are there to show.
#[inline(always)]
pub fn stamp() -> u64 {
    let (low, high): (u64, u64);
    // SAFETY: these instructions write only the two named registers.
    unsafe {
        asm!("lfence", "rdtsc", "lfence", out("rax") low, out("rdx") high,
            options(nostack, preserves_flags));
    }
    high << 32 | low
}

/// `pause`: tells the processor that this is a wait loop.
#[inline(always)]
pub fn pause() {
    // SAFETY: `pause` has no architectural effect.
    unsafe { asm!("pause", options(nomem, nostack, preserves_flags)) }
}

/// Burns about `turns` core cycles, with no memory access and no fence.
#[inline(always)]
pub fn spin(turns: u32) {
    if turns > 0 {
        // SAFETY: the loop counts down a scratch register from a positive value.
        unsafe { asm!("2:", "dec {0:e}", "jnz 2b", inout(reg) turns => _, options(nostack)) }
    }
}

/// `cpuid`: the registers `[eax, ebx, ecx, edx]` of a leaf, or `None` if the processor lacks it.
pub fn cpuid(leaf: u32, subleaf: u32) -> Option<[u32; 4]> {
    // Each range of leaves (basic, hypervisor, extended) reports its last leaf in its first.
    let [last, ..] = raw_cpuid(leaf & 0xc000_0000, 0);
    (leaf <= last).then(|| raw_cpuid(leaf, subleaf))
}

fn raw_cpuid(leaf: u32, subleaf: u32) -> [u32; 4] {
    let (eax, ecx, edx);
    let ebx: u64;
    // SAFETY: every x86-64 processor has `cpuid`. The compiler reserves `rbx`, so it is saved
    // in a scratch register and restored.
    unsafe {
        asm!("mov {0}, rbx", "cpuid", "xchg {0}, rbx", out(reg) ebx,
            inout("eax") leaf => eax, inout("ecx") subleaf => ecx, out("edx") edx,
            options(nostack, preserves_flags));
    }
    [eax, ebx as u32, ecx, edx]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cpuid_reports_sse2_and_refuses_an_absent_leaf() {
        let [.., edx] = cpuid(1, 0).unwrap();
        assert_ne!(edx & 1 << 26, 0, "every x86-64 processor has SSE2");
        assert_eq!(cpuid(0x3fff_ffff, 0), None);
    }
}
