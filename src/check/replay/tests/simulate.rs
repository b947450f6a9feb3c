//! Traces from random runs of the shared machine.

use fastrand::Rng;
use tsotrace_asm::Fence;

use crate::base::{ThreadId, Ticks};
use crate::model::machine::{Location, Machine, Model};
use crate::model::trace::Operation;
use crate::model::trace::{AccessId, Action, Locked, Thread, Trace, Variable};

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub model: Model,
    pub threads: u32,
    pub locations: u32,
    pub accesses: usize,
    /// Values are drawn from below this. With `None`, every write has its own.
    pub values: Option<u64>,
    /// The mean number of accesses in a stamped operation. With `None`, there are no stamps.
    pub operation: Option<u32>,
    /// How often, in percent, a thread flushes a store when it could run an instruction.
    pub flushing: u32,
    pub finals: bool,
}

/// A trace that is legal under `shape.model`.
pub fn simulate(shape: Shape, rng: &mut Rng) -> Trace {
    let variable = |index| Variable {
        name: format!("x{index}"),
        initial: shape.values.map_or(0, |values| rng.u64(..values)),
    };
    let mut trace = Trace {
        variables: (0..shape.locations).map(variable).collect(),
        threads: (0..shape.threads.into())
            .map(|number| Thread { number, ..Thread::default() })
            .collect(),
        skew: Ticks(rng.u64(..3)),
        ..Trace::default()
    };
    let offsets: Vec<_> = trace.threads.iter().map(|_| rng.u64(..=trace.skew.0)).collect();
    let mut machine = Machine::new(shape.model, trace.threads.len(), trace.initial_memory());

    let mut time = 0;
    while time < shape.accesses as u64 {
        let thread = ThreadId(rng.u32(..shape.threads));
        if rng.u32(..100) < shape.flushing {
            flush_one(&mut machine, thread, rng);
            continue;
        }
        time += 1;
        let new = shape.values.map_or(time, |values| rng.u64(..values));
        let location = Location(rng.u32(..shape.locations));
        let action = run_one(&mut machine, thread, location, new, rng);
        let Thread { accesses, operations, .. } = &mut trace.threads[thread.index()];
        accesses.push(action.into());
        let (now, end) = (Ticks(time + offsets[thread.index()]), accesses.len());
        match (shape.operation, operations.last_mut()) {
            (None, _) => {}
            (Some(length), Some(last)) if rng.u32(..length) > 0 => {
                (last.accesses.end, last.ret) = (end, now);
            }
            _ => operations.push(Operation { accesses: end - 1..end, inv: now, ret: now }),
        }
    }

    while let Some(thread) = rng.choice(
        (0..shape.threads).map(ThreadId).filter(|&it| !machine.is_drained(it)).collect::<Vec<_>>(),
    ) {
        flush_one(&mut machine, thread, rng);
    }
    if shape.finals {
        let load = |(location, &value)| Action::Load { location, value }.into();
        trace.finals.accesses = (0..).map(Location).zip(machine.memory()).map(load).collect();
    }
    trace
}

fn run_one(
    machine: &mut Machine,
    thread: ThreadId,
    location: Location,
    new: u64,
    rng: &mut Rng,
) -> Action {
    match rng.u32(..100) {
        0..50 => Action::Load { location, value: machine.load(thread, location) },
        50..84 => {
            machine.store(thread, location, new);
            Action::Store { location, value: new, nontemporal: false }
        }
        90..95 => {
            while !machine.may_lock(thread, location) {
                flush_one(machine, thread, rng);
            }
            let old = machine.exchange(thread, location, new);
            Action::Locked { instruction: Locked::Xchg, location, old, new }
        }
        84..90 | 95 => {
            machine.fence(thread, Fence::Sfence);
            Action::Fence(Fence::Sfence)
        }
        _ => {
            while !machine.is_drained(thread) {
                flush_one(machine, thread, rng);
            }
            Action::Fence(Fence::Mfence)
        }
    }
}

fn flush_one(machine: &mut Machine, thread: ThreadId, rng: &mut Rng) {
    if let Some(location) = rng.choice(machine.flushable(thread).collect::<Vec<_>>()) {
        machine.flush(thread, location);
    }
}

/// Makes a random read return another value that its location holds at some time. The trace may
/// or may not stay legal.
pub fn mutate(trace: &mut Trace, rng: &mut Rng) {
    let reads = trace.accesses().filter_map(|(id, action)| Some((id, action.read()?.0)));
    let Some((id, location)) = rng.choice(reads.collect::<Vec<_>>()) else { return };
    let writes = trace.accesses().filter_map(|(_, action)| action.written());
    let mut values: Vec<_> = writes.filter(|write| write.0 == location).map(|it| it.1).collect();
    values.push(trace.variables[location.index()].initial);
    set_read(trace, id, values[rng.usize(..values.len())]);
}

pub fn set_read(trace: &mut Trace, id: AccessId, to: u64) {
    let thread = trace.threads.get_mut(id.thread.index()).unwrap_or(&mut trace.finals);
    match &mut thread.accesses[id.index as usize].action {
        Action::Load { value, .. } | Action::Locked { old: value, .. } => *value = to,
        action => panic!("{action:?} reads nothing"),
    }
}
