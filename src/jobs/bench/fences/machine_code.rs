//! Checks on the disassembly that each loop times, and each probe tests, what its name says.

use iced_x86::{FlowControl, Instruction, Mnemonic, OpKind, Register};
use tsotrace_asm::timed::{CANDIDATES, CAPACITY_SWEEP, Lines, TimedLoop};

use crate::hardware::disassembly::{function, orders_memory};

/// The instructions, as [`spell`] writes them, that a fence may consist of.
fn spellings(fence: &str) -> &'static [&'static str] {
    match fence {
        "none" | "membarrier-light" => &[""],
        "mfence" => &["mfence"],
        "sfence" => &["sfence"],
        "lfence" => &["lfence"],
        "lock-add" => &["lock add [rsp+0]"],
        "lock-add-below" => &["lock add [rsp-136]"],
        "lock-or" => &["lock or [rsp+0]"],
        "lock-or-below" => &["lock or [rsp-136]"],
        "xchg" => &["xchg"],
        "lock-cmpxchg" => &["lock cmpxchg [rsp+0]"],
        "serialize" => &["serialize"],
        "cpuid" => &["cpuid"],
        // The compiler chooses, and its choice has changed over time.
        "rust-seqcst" => &["mfence", "lock or [rsp-64]"],
        "membarrier-heavy" => &["syscall"],
        _ => panic!("say what `{fence}` should compile to"),
    }
}

fn spell(instruction: &Instruction) -> String {
    let mnemonic = format!("{:?}", instruction.mnemonic()).to_lowercase();
    let prefix = if instruction.has_lock_prefix() { "lock " } else { "" };
    match instruction.memory_base() {
        Register::RSP => {
            format!("{prefix}{mnemonic} [rsp{:+}]", instruction.memory_displacement64() as i64)
        }
        _ => format!("{prefix}{mnemonic}"),
    }
}

fn touches_memory(instruction: &Instruction) -> bool {
    instruction.is_stack_instruction()
        || instruction.op_kinds().any(|kind| kind == OpKind::Memory)
            && !matches!(instruction.mnemonic(), Mnemonic::Nop | Mnemonic::Lea)
}

fn has_effect(instruction: &Instruction) -> bool {
    touches_memory(instruction) || orders_memory(instruction)
}

/// Asserts that `code` is plain stores, then the fence, and otherwise only work on registers.
/// Returns the stores' offsets.
#[track_caller]
fn stores_then_fence(code: &[Instruction], fence: &str) -> Vec<u64> {
    let effects: Vec<_> = code.iter().copied().filter(has_effect).collect();
    let is_store =
        |i: &&Instruction| i.mnemonic() == Mnemonic::Mov && i.op0_kind() == OpKind::Memory;
    let stores = effects.iter().take_while(is_store);
    let offsets: Vec<_> = stores.map(Instruction::memory_displacement64).collect();
    let rest = effects[offsets.len()..].iter().map(spell).collect::<Vec<_>>().join("; ");
    assert!(spellings(fence).contains(&&*rest), "`{fence}` compiled to `{rest}`");
    offsets
}

#[track_caller]
fn assert_loop(fence: &str, stores: usize, timed: TimedLoop) {
    let code = function(timed as *const ());
    let parts: Vec<_> = code.split(|i| i.mnemonic() == Mnemonic::Rdtsc).collect();
    let [[.., a], [b, between @ .., c], [d, ..]] = parts[..] else {
        panic!("`{fence}` with {stores} stores does not have two stamps");
    };
    assert_eq!([a, b, c, d].map(Instruction::mnemonic), [Mnemonic::Lfence; 4]);

    let jumps: Vec<_> = between.iter().filter(|i| i.flow_control() != FlowControl::Next).collect();
    let jumps: Vec<_> = jumps.into_iter().filter(|i| i.mnemonic() != Mnemonic::Syscall).collect();
    let [back] = jumps[..] else { panic!("`{fence}` with {stores} stores is not one loop") };
    let (body, outside): (Vec<_>, Vec<_>) =
        between.iter().partition(|i| (back.near_branch_target()..=back.ip()).contains(&i.ip()));
    assert!(!outside.iter().any(has_effect), "`{fence}` has an access outside its loop");

    let lines = Box::<Lines>::default();
    let offset = |index| lines.word(index).as_ptr() as u64 - &raw const *lines as u64;
    let plain = stores.saturating_sub(usize::from(fence == "xchg"));
    assert_eq!(stores_then_fence(&body, fence), Vec::from_iter((0..plain).map(offset)), "{fence}");

    // Besides the count-down, only a fence with operands may have any: those that set them up.
    let operands = match fence {
        "xchg" | "membarrier-heavy" => 2,
        "cpuid" => 3,
        _ => 0,
    };
    let others = body.iter().filter(|i| !has_effect(i)).count();
    assert!(others <= 2 + operands, "`{fence}` has {others} other instructions in its loop");
}

#[test]
fn each_timed_loop_holds_its_stores_its_fence_and_a_count_down() {
    for fence in &CANDIDATES {
        for (stores, timed) in fence.loops {
            assert_loop(fence.name, stores, timed);
        }
    }
    for (stores, timed) in CAPACITY_SWEEP {
        assert_loop("none", stores, timed);
    }
}

#[test]
fn each_probe_has_only_its_fence_between_the_store_and_the_load() {
    for fence in &CANDIDATES {
        let mut code = function(fence.probe as *const ());
        code.retain(|i| !i.is_stack_instruction());
        let load = code.iter().rposition(has_effect).unwrap();
        assert_eq!((code[load].mnemonic(), code[load].op1_kind()), (Mnemonic::Mov, OpKind::Memory));
        let stores = stores_then_fence(&code[..load], fence.name);
        assert_eq!(stores.len(), usize::from(fence.name != "xchg"), "{}", fence.name);
    }
}

#[test]
#[should_panic(expected = "`sfence` compiled to `mfence`")]
fn a_loop_under_the_wrong_name_is_caught() {
    let mfence = CANDIDATES.iter().find(|fence| fence.name == "mfence").unwrap();
    assert_loop("sfence", 0, mfence.loops[0].1);
}

#[test]
fn no_two_stores_of_a_loop_share_a_pair_of_lines() {
    let lines = Box::<Lines>::default();
    let (most, _) = CAPACITY_SWEEP[CAPACITY_SWEEP.len() - 1];
    let pairs = (0..most).map(|index| lines.word(index).as_ptr() as usize / 128);
    assert_eq!(std::collections::HashSet::<_>::from_iter(pairs).len(), most);
}
