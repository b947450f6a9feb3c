//! Sorts instructions into those that the processor can run as they are, and the rest.

use iced_x86::{
    Code, CpuidFeature, EncodingKind, FlowControl, Instruction, InstructionInfo, Mnemonic,
    OpAccess, Register,
};

use super::Stop;

/// What the engine must do in the instruction's place, if the processor cannot run it.
pub(super) fn replacement(instruction: &Instruction, info: &InstructionInfo) -> Option<Stop> {
    use Mnemonic::*;
    Some(match instruction.mnemonic() {
        Syscall => Stop::Syscall,
        Cpuid => Stop::Cpuid,
        Xgetbv => Stop::Xgetbv,
        Rdtsc => Stop::Timestamp { with_cpu: false },
        Rdtscp => Stop::Timestamp { with_cpu: true },
        Mfence | Serialize => Stop::Fence,
        Sfence => Stop::StoreFence,
        Pause => Stop::Pause,
        Int3 | Int1 => Stop::Trap(libc::SIGTRAP),
        Ud0 | Ud1 | Ud2 => Stop::Trap(libc::SIGILL),
        Hlt => Stop::Trap(libc::SIGSEGV),
        _ if is_beyond_the_model(instruction, info) => Stop::Unmodelled,
        _ => return None,
    })
}

fn is_beyond_the_model(instruction: &Instruction, info: &InstructionInfo) -> bool {
    use CpuidFeature::*;
    // What `cpuid` may show the program, and so nothing that is random, or that reveals or changes
    // the engine's own state. The CET instructions do nothing without a shadow stack.
    let known = |feature: &CpuidFeature| {
        matches!(feature, INTEL8086 | INTEL186 | INTEL286 | INTEL386 | INTEL486 | X64 | CMOV | CX8)
            || matches!(feature, FPU | FPU287 | FPU387 | MMX | FXSR | XSAVE | XSAVEC | XSAVEOPT)
            || matches!(feature, SSE | SSE2 | SSE3 | SSSE3 | SSE4_1 | SSE4_2 | SSE4A | AVX | AVX2)
            || matches!(feature, FMA | F16C | AES | VAES | PCLMULQDQ | VPCLMULQDQ | GFNI | SHA)
            || matches!(feature, BMI1 | BMI2 | ADX | LZCNT | POPCNT | MOVBE | CMPXCHG16B | AVX_VNNI)
            || matches!(feature, CLFSH | CLFLUSHOPT | CLWB | CLDEMOTE | PREFETCHW | PREFETCHWT1)
            || matches!(feature, MULTIBYTENOP | CET_IBT)
            || matches!(instruction.mnemonic(), Mnemonic::Rdsspd | Mnemonic::Rdsspq)
    };
    let branches_oddly = match instruction.flow_control() {
        FlowControl::Next | FlowControl::ConditionalBranch => false,
        FlowControl::UnconditionalBranch => !instruction.is_jmp_short_or_near(),
        FlowControl::Call => instruction.code() != Code::Call_rel32_64,
        FlowControl::IndirectBranch => instruction.code() != Code::Jmp_rm64,
        FlowControl::IndirectCall => instruction.code() != Code::Call_rm64,
        FlowControl::Return => !matches!(instruction.code(), Code::Retnq | Code::Retnq_imm16),
        _ => true,
    };
    let sets_segment = info
        .used_registers()
        .iter()
        .any(|used| used.register().is_segment_register() && used.access() == OpAccess::Write);
    let odd_string = instruction.is_string_instruction()
        && (instruction.segment_prefix() == Register::FS
            || info.used_memory().iter().any(|used| !used.base().is_gpr64()));
    !matches!(instruction.encoding(), EncodingKind::Legacy | EncodingKind::VEX)
        || !instruction.cpuid_features().iter().all(known)
        || instruction.is_privileged()
        || instruction.memory_base() == Register::EIP
        || branches_oddly
        || sets_segment
        || odd_string
}

/// Whether the instruction may use the x87 or MMX registers.
pub(super) fn uses_x87(instruction: &Instruction, info: &InstructionInfo) -> bool {
    use CpuidFeature::*;
    let of_x87 = |feature: &CpuidFeature| {
        matches!(feature, FPU | FPU287 | FPU387 | MMX | FXSR | XSAVE | XSAVEC | XSAVEOPT)
    };
    instruction.cpuid_features().iter().any(of_x87)
        || info.used_registers().iter().any(|it| it.register().is_st() || it.register().is_mm())
}

/// Whether the arithmetic flags matter before the instruction, given whether they do after it.
pub(super) fn needs_flags(instruction: &Instruction, needed_after: bool) -> bool {
    use Mnemonic::*;
    // Not the shifts, which leave the flags alone for a count of 0.
    let overwrites = matches!(
        instruction.mnemonic(),
        Add | Sub | Cmp | Test | And | Or | Xor | Neg | Xadd | Cmpxchg | Ucomisd | Ucomiss
    );
    instruction.rflags_read() != 0
        || instruction.mnemonic() == Syscall
        || needed_after && !overwrites
}
