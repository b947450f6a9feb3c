//! What `cpuid` and `xgetbv` tell the program: this processor, less what the engine cannot run.

use rustc_hash::FxHashMap;

/// The parts of the `xsave` state that the program has: x87, SSE and AVX.
pub(crate) const XSAVE_PARTS: u32 = 0b111;
/// The bytes that `xsave` needs for them.
pub(crate) const XSAVE_BYTES: u16 = 832;

/// Remembers the answers, since `cpuid` is very slow in a virtual machine.
#[derive(Default)]
pub(crate) struct Identity(FxHashMap<(u32, u32), [u32; 4]>);

impl Identity {
    /// `eax`, `ebx`, `ecx` and `edx`.
    pub fn cpuid(&mut self, leaf: u32, subleaf: u32) -> [u32; 4] {
        let subleaf = if matches!(leaf, 4 | 7 | 0xb | 0xd | 0x8000_001d) { subleaf } else { 0 };
        *self.0.entry((leaf, subleaf)).or_insert_with(|| filtered(leaf, subleaf))
    }
}

/// Bit numbers are from the description of CPUID in volume 2A of Intel's manual.
fn filtered(leaf: u32, subleaf: u32) -> [u32; 4] {
    let only = |bits: &[u32]| bits.iter().fold(0, |mask, bit| mask | 1 << bit);
    #[allow(unused_unsafe, reason = "the intrinsic is safe only in newer Rust")]
    // SAFETY: every x86-64 processor has `cpuid`.
    let host = unsafe { std::arch::x86_64::__cpuid_count(leaf, subleaf) };
    let [a, b, c, d] = [host.eax, host.ebx, host.ecx, host.edx];
    match (leaf, subleaf) {
        (0, _) => [a.min(0xd), b, c, d],
        // Without the core's number, MONITOR and RDRAND.
        (1, _) => [a, b & 0x00ff_ffff, c & !only(&[3, 30]), d],
        // BMI1, AVX2, BMI2, ADX, CLFLUSHOPT, CLWB and SHA; GFNI, VAES and VPCLMULQDQ. Without
        // ERMS, libc copies with vector loops, which run much faster here than `rep movsb`.
        (7, 0) => [0, b & only(&[3, 5, 8, 19, 23, 24, 29]), c & only(&[8, 9, 10]), 0],
        (0xb, _) => [a, b, c, 0],
        (0xd, 0) => [a & XSAVE_PARTS, XSAVE_BYTES.into(), XSAVE_BYTES.into(), 0],
        // XSAVEOPT and XSAVEC.
        (0xd, 1) => [a & 0b11, XSAVE_BYTES.into(), 0, 0],
        // Without AMD's XOP, LWP, FMA4, TBM, MONITORX and 3DNow!.
        (0x8000_0001, _) => [a, b, c & !only(&[11, 15, 16, 21, 29]), d & !only(&[30, 31])],
        (0x8000_0008, _) => [a, 0, c, 0],
        (2 | 4 | 0x8000_0000..=0x8000_0007 | 0x8000_001d, _) | (0xd, 2) => [a, b, c, d],
        _ => [0; 4],
    }
}
