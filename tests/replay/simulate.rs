//! Axe traces from a TSO machine of the tests' own, which shares nothing with the product.

use std::collections::VecDeque;
use std::io::{self, Write};

use fastrand::Rng;

const ADDRESSES: usize = 8;

/// Writes a legal trace: 50% loads, 40% stores, 5% atomics and 5% fences over 8 addresses.
pub fn write_trace(
    out: &mut impl Write,
    threads: usize,
    accesses: usize,
    seed: u64,
) -> io::Result<()> {
    let mut rng = Rng::with_seed(seed);
    let mut memory = [0u64; ADDRESSES];
    let mut last_written = [0u64; ADDRESSES];
    let mut buffers = vec![VecDeque::<(usize, u64)>::new(); threads];
    for _ in 0..accesses {
        // About as many flushes as stores, so that buffers grow and shrink.
        if rng.u32(..100) < 40
            && let Some((address, value)) = buffers[rng.usize(..threads)].pop_front()
        {
            memory[address] = value;
        }
        let (thread, address, kind) =
            (rng.usize(..threads), rng.usize(..ADDRESSES), rng.u32(..100));
        let buffer = &mut buffers[thread];
        if kind >= 90 {
            buffer.drain(..).for_each(|(address, value)| memory[address] = value);
        }
        let forwarded = buffer.iter().rfind(|store| store.0 == address);
        let old = forwarded.map_or(memory[address], |store| store.1);
        let new = last_written[address] + 1;
        match kind {
            0..50 => writeln!(out, "{thread}: M[{address}] == {old}")?,
            50..90 => {
                buffer.push_back((address, new));
                last_written[address] = new;
                writeln!(out, "{thread}: M[{address}] := {new}")?;
            }
            90..95 => {
                (memory[address], last_written[address]) = (new, new);
                writeln!(out, "{thread}: {{ M[{address}] == {old}; M[{address}] := {new} }}")?;
            }
            _ => writeln!(out, "{thread}: sync")?,
        }
    }
    writeln!(out, "check")
}
