//! Reads this test binary's own machine code, so that tests can say what a function holds.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use iced_x86::{Decoder, DecoderOptions, FlowControl, Instruction, Mnemonic, OpKind};
use object::{Object, ObjectSymbol, SymbolKind};

/// The binary's functions by address in this process: mangled name and size.
static FUNCTIONS: LazyLock<BTreeMap<u64, (String, usize)>> = LazyLock::new(|| {
    let bytes = std::fs::read("/proc/self/exe").unwrap();
    let file = object::File::parse(&*bytes).unwrap();
    // SAFETY: `getauxval` only reads the process's auxiliary vector.
    let bias = unsafe { libc::getauxval(libc::AT_ENTRY) } - file.entry();
    let functions = file.symbols().filter(|s| s.kind() == SymbolKind::Text && s.size() > 0);
    functions.map(|s| (s.address() + bias, (s.name().unwrap().into(), s.size() as usize))).collect()
});

/// The instructions of the function that starts at `entry`.
pub(crate) fn function(entry: *const ()) -> Vec<Instruction> {
    let (_, size) = FUNCTIONS[&(entry as u64)];
    // SAFETY: the symbol table says that `size` bytes of code are mapped there, for good.
    let code = unsafe { std::slice::from_raw_parts(entry.cast::<u8>(), size) };
    Decoder::with_ip(64, code, entry as u64, DecoderOptions::NONE).into_iter().collect()
}

/// The instructions of `entry` and of all that it calls, except functions whose names contain
/// one of `except`. Panics at a call that it cannot follow, since anything could be behind it.
pub(crate) fn reachable(entry: *const (), except: &[&str]) -> Vec<Instruction> {
    let mut seen = BTreeSet::from([entry as u64]);
    let mut queue = vec![entry as u64];
    let mut all = Vec::new();
    while let Some(address) = queue.pop() {
        let (caller, size) = &FUNCTIONS[&address];
        for instruction in function(address as *const ()) {
            all.push(instruction);
            let target = match instruction.flow_control() {
                FlowControl::Call
                | FlowControl::UnconditionalBranch
                | FlowControl::ConditionalBranch => instruction.near_branch_target(),
                FlowControl::IndirectCall | FlowControl::IndirectBranch
                    if instruction.is_ip_rel_memory_operand() =>
                {
                    // SAFETY: the operand is a slot of the global offset table, which is mapped.
                    unsafe { *(instruction.ip_rel_memory_address() as *const u64) }
                }
                FlowControl::IndirectCall => panic!("{caller} calls through a pointer"),
                _ => continue,
            };
            if (address..address + *size as u64).contains(&target) || is_unwind_resume(target) {
                continue;
            }
            let Some((callee, _)) = FUNCTIONS.get(&target) else {
                panic!("{caller} calls outside the binary, to {target:#x}");
            };
            if !except.iter().any(|part| callee.contains(part)) && seen.insert(target) {
                queue.push(target);
            }
        }
    }
    all
}

/// Whether `target` is the linkage stub by which a landing pad goes on unwinding.
fn is_unwind_resume(target: u64) -> bool {
    if FUNCTIONS.contains_key(&target) {
        return false;
    }
    // SAFETY: `target` is called by mapped code, and a linkage stub is 16 bytes long.
    let stub = unsafe { std::slice::from_raw_parts(target as *const u8, 16) };
    let mut stub = Decoder::with_ip(64, stub, target, DecoderOptions::NONE).into_iter();
    stub.find(Instruction::is_ip_rel_memory_operand).is_some_and(|jump| {
        // SAFETY: the stub jumps through a mapped slot of the global offset table, and the name
        // is a valid C string.
        unsafe {
            let resume = libc::dlsym(libc::RTLD_DEFAULT, c"_Unwind_Resume".as_ptr());
            *(jump.ip_rel_memory_address() as *const u64) == resume as u64
        }
    })
}

/// Whether the instruction is a fence, is locked, or enters the kernel.
pub(crate) fn orders_memory(instruction: &Instruction) -> bool {
    use Mnemonic::*;
    let touches_memory = instruction.op_kinds().any(|kind| kind == OpKind::Memory);
    instruction.has_lock_prefix()
        || instruction.mnemonic() == Xchg && touches_memory
        || matches!(instruction.mnemonic(), Mfence | Sfence | Lfence | Cpuid | Serialize | Syscall)
}
