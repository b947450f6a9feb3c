//! Histories of one register, from a simulated TSO machine.

use std::collections::VecDeque;
use std::fmt::Write;

use fastrand::Rng;

#[derive(Clone, Copy)]
pub enum Kind {
    Read(u64),
    Write(u64),
    Fence,
}

pub struct Op {
    pub thread: usize,
    pub kind: Kind,
    pub inv: u64,
    pub ret: u64,
}

#[derive(Default)]
struct Thread {
    buffer: VecDeque<u64>,
    /// When its open operation began, and what that did once it has taken its step.
    open: Option<(u64, Option<Kind>)>,
}

/// Every thread is nearly always in an operation, and no value is written twice. Without
/// `buffers` the history is linearizable.
pub fn simulate(threads: usize, count: usize, buffers: bool) -> Vec<Op> {
    let mut rng = Rng::with_seed(1);
    let mut all: Vec<Thread> = (0..threads).map(|_| Thread::default()).collect();
    let (mut ops, mut memory, mut begun) = (Vec::with_capacity(count), 0, 0);
    for now in 1.. {
        let thread = rng.usize(..threads);
        let Thread { buffer, open } = &mut all[thread];
        if rng.u32(..5) == 0 {
            memory = buffer.pop_front().unwrap_or(memory);
        }
        match *open {
            Some((inv, None)) => {
                let kind = match rng.u32(..100) {
                    0..3 if buffers => Kind::Fence,
                    0..50 => Kind::Read(buffer.back().copied().unwrap_or(memory)),
                    _ => Kind::Write(now),
                };
                match kind {
                    Kind::Write(value) if buffers => buffer.push_back(value),
                    Kind::Write(value) => memory = value,
                    Kind::Fence => memory = buffer.drain(..).next_back().unwrap_or(memory),
                    Kind::Read(_) => {}
                }
                *open = Some((inv, Some(kind)));
            }
            Some((inv, Some(kind))) => {
                ops.push(Op { thread, kind, inv, ret: now });
                *open = None;
            }
            None if begun < count => {
                *open = Some((now, None));
                begun += 1;
            }
            None if ops.len() == count => break,
            None => {}
        }
    }
    ops
}

pub fn json_lines(ops: &[Op]) -> String {
    let mut text = String::from("{\"tsotrace\":1,\"spec\":\"register\"}\n");
    for Op { thread, kind, inv, ret } in ops {
        write!(text, r#"{{"thread":{thread},"inv":{inv},"ret":{ret},"op":"#).unwrap();
        match kind {
            Kind::Read(value) => writeln!(text, r#""read","result":{value}}}"#),
            Kind::Write(value) => writeln!(text, r#""write","args":[{value}]}}"#),
            Kind::Fence => writeln!(text, r#""fence"}}"#),
        }
        .unwrap();
    }
    text
}
