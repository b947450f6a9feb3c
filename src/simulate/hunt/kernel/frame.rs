//! Entering a signal's handler, and coming back, through Linux's `rt_sigframe`.

use std::rc::Rc;

use super::super::cpu::{Gpr, Registers, X87_BYTES, XSAVE_BYTES};
use super::super::end::{End, Failure};
use super::super::machine::Machine;
use super::super::memory::Refusal;
use super::call::{Call, Halt, Reply};
use super::signals::{bit, lowest};
use super::{Kernel, Signal};

/// The registers in the order of `struct sigcontext`. `rip` and the flags follow them.
const ORDER: [u8; 16] = [8, 9, 10, 11, 12, 13, 14, 15, 7, 6, 5, 3, 2, 0, 1, 4];

/// Places in a `ucontext`, in words.
const REGISTERS: usize = 5;
const RIP: usize = REGISTERS + 16;
const FLAGS: usize = RIP + 1;
const FAULT_ADDRESS: usize = RIP + 6;
const FLOATING_POINT: usize = RIP + 7;
const MASK: usize = 37;
const CONTEXT_WORDS: usize = 38;

/// Places in an `xsave` area, in bytes.
const MXCSR: usize = 24;
const VECTOR_HALVES: [usize; 2] = [X87_BYTES, 576];

const RED_ZONE: u64 = 128;
const DIRECTION_FLAG: u64 = 1 << 10;
/// The arithmetic flags and the direction flag.
const USER_FLAGS: u64 = 0xcd5;

impl Kernel {
    /// Takes the current thread, which is at `pc`, into the handler of each signal that is due.
    /// Returns where it goes on.
    pub fn deliver_signals(&mut self, machine: &mut Machine, mut pc: u64) -> Result<u64, End> {
        loop {
            let signals = &mut self.thread_mut(machine.current()).signals;
            let Some(at) = lowest(&signals.pending, !signals.mask) else {
                signals.end_temporary_mask();
                return Ok(pc);
            };
            let signal = signals.pending.remove(at);
            pc = self.deliver(machine, signal, pc)?;
        }
    }

    /// The same, for a signal that the instruction at `pc` raises. That cannot be put off.
    pub fn raise(&mut self, machine: &mut Machine, signal: Signal, pc: u64) -> Result<u64, End> {
        let blocked = self.thread(machine.current()).signals.mask & bit(signal.number) != 0;
        if blocked || self.process.signals.actions[signal.number as usize].ignores(signal.number) {
            return Err(End::Failed(Failure::Signal(signal.number)));
        }
        self.deliver(machine, signal, pc)
    }

    fn deliver(&mut self, machine: &mut Machine, signal: Signal, pc: u64) -> Result<u64, End> {
        let number = signal.number;
        let action = self.process.signals.actions[number as usize];
        if action.ignores(number) {
            return Ok(pc);
        }
        if action.handler == libc::SIG_DFL as u64 {
            return Err(match number {
                libc::SIGSTOP | libc::SIGTSTP | libc::SIGTTIN | libc::SIGTTOU => {
                    End::Unmodelled("a signal that stops the process".into())
                }
                _ => End::Failed(Failure::Signal(number)),
            });
        }
        machine.fence();
        if action.has(libc::SA_RESETHAND) {
            let actions = &mut Rc::make_mut(&mut self.process.signals).actions;
            actions[number as usize].handler = libc::SIG_DFL as u64;
        }

        let thread = self.thread_mut(machine.current());
        let (registers, signals) = (&mut thread.registers, &mut thread.signals);
        let stack @ [start, state, size] = signals.stack_words(registers[Gpr::RSP]);
        let top = if action.has(libc::SA_ONSTACK) && state == 0 {
            start.wrapping_add(size)
        } else {
            registers[Gpr::RSP].wrapping_sub(RED_ZONE)
        };
        let floating_point = top.wrapping_sub(XSAVE_BYTES.into()) & !63;
        let mut context = [0; CONTEXT_WORDS];
        context[2..REGISTERS].copy_from_slice(&stack);
        context[REGISTERS..RIP].copy_from_slice(&ORDER.map(|number| registers[Gpr(number)]));
        (context[RIP], context[FLAGS]) = (pc, registers.flags);
        (context[FAULT_ADDRESS], context[FLOATING_POINT]) = (signal.details[0], floating_point);
        context[MASK] = signals.lasting_mask.take().unwrap_or(signals.mask);
        let words = [action.restorer].into_iter().chain(context).chain(signal.words());
        let bytes: Vec<u8> = words.flat_map(u64::to_le_bytes).collect();
        let frame = (floating_point.wrapping_sub(bytes.len() as u64) & !15).wrapping_sub(8);
        let written = machine.write(floating_point, &save_floating_point(registers));
        written.and_then(|()| machine.write(frame, &bytes)).map_err(|refusal| match refusal {
            Refusal::Fault(_) => End::Failed(Failure::Signal(libc::SIGSEGV)),
            Refusal::OutOfMemory => End::OutOfMemory,
        })?;

        (registers[Gpr::RSP], registers[Gpr::RDI], registers[Gpr::RAX]) = (frame, number as u64, 0);
        registers[Gpr::RDX] = frame + 8;
        registers[Gpr::RSI] = frame + 8 + 8 * CONTEXT_WORDS as u64;
        registers.flags &= !DIRECTION_FLAG;
        registers.reset_floating_point();
        let own = if action.has(libc::SA_NODEFER) { 0 } else { bit(number) };
        let mask = signals.mask | action.mask | own;
        self.set_signal_mask(machine.current(), mask);
        Ok(action.handler)
    }
}

impl Call<'_> {
    pub fn return_from_handler(&mut self) -> Reply {
        let damaged = |_| Halt::End(End::Failed(Failure::Signal(libc::SIGSEGV)));
        let frame = self.me().registers[Gpr::RSP];
        let context: [u64; CONTEXT_WORDS] = self.words(frame).map_err(damaged)?;
        let area = self.bytes(context[FLOATING_POINT]).map_err(damaged)?;
        let registers = &mut self.me().registers;
        for (number, &value) in ORDER.into_iter().zip(&context[REGISTERS..]) {
            registers[Gpr(number)] = value;
        }
        registers.flags = registers.flags & !USER_FLAGS | context[FLAGS] & USER_FLAGS;
        restore_floating_point(registers, &area);
        self.kernel.set_signal_mask(self.thread, context[MASK]);
        Err(Halt::Jump(context[RIP]))
    }
}

fn save_floating_point(registers: &Registers) -> [u8; XSAVE_BYTES as usize] {
    let mut area = [0; XSAVE_BYTES as usize];
    area[..X87_BYTES].copy_from_slice(&registers.x87[..X87_BYTES]);
    area[MXCSR..][..4].copy_from_slice(&registers.mxcsr.to_le_bytes());
    for (number, vector) in registers.vector.iter().enumerate() {
        for (start, half) in VECTOR_HALVES.into_iter().zip(vector.chunks(16)) {
            area[start + 16 * number..][..16].copy_from_slice(half);
        }
    }
    area
}

fn restore_floating_point(registers: &mut Registers, area: &[u8; XSAVE_BYTES as usize]) {
    registers.x87[..X87_BYTES].copy_from_slice(&area[..X87_BYTES]);
    // The upper half is reserved, and would fault in the engine.
    registers.mxcsr = u16::from_le_bytes([area[MXCSR], area[MXCSR + 1]]).into();
    for (number, vector) in registers.vector.iter_mut().enumerate() {
        for (start, half) in VECTOR_HALVES.into_iter().zip(vector.chunks_mut(16)) {
            half.copy_from_slice(&area[start + 16 * number..][..16]);
        }
    }
}
