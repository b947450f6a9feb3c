//! Simulated rounds of a spinlock: one word, two values and many threads, which is as ambiguous
//! as real traces get.

use fastrand::Rng;
use tsotrace_asm::Fence;

use crate::base::{ThreadId, Ticks};
use crate::model::machine::{Location, Machine, Model};
use crate::model::trace::Operation;
use crate::model::trace::{Access, Action, Locked, Thread, Trace, Variable};

const LOCK: Location = Location(0);
const COUNTER: Location = Location(1);

/// A thread's next instruction.
#[derive(Clone, Copy, PartialEq)]
enum Next {
    Call,
    Swap { retry: bool },
    Spin,
    Count,
    Add(u64),
    Release,
    Done,
}

/// A round in which each thread makes `calls` random calls. With `counting`, the lock guards a
/// counter, whose values give away the order of the holders.
pub fn round(threads: u32, calls: usize, counting: bool, rng: &mut Rng) -> Trace {
    let variable = |name: &str| Variable { name: name.into(), initial: 0 };
    let mut trace = Trace {
        variables: [variable("lock"), variable("counter")].into(),
        threads: (0..threads.into()).map(|number| Thread { number, ..Thread::default() }).collect(),
        // About two instructions of each thread.
        skew: Ticks(4 * u64::from(threads)),
        ..Trace::default()
    };
    let mut machine = Machine::new(Model::Tso, trace.threads.len(), trace.initial_memory());
    let mut nexts = vec![Next::Call; trace.threads.len()];
    let mut now = Ticks::ZERO;
    while nexts.iter().any(|&next| next != Next::Done) {
        now = now + Ticks(1);
        let id = ThreadId(rng.u32(..threads));
        let (thread, next) = (&mut trace.threads[id.index()], &mut nexts[id.index()]);
        let drains = matches!(*next, Next::Swap { .. }) || thread.operations.len() >= calls;
        if let Some(oldest) = machine.buffer(id).front()
            && (drains || rng.bool())
        {
            machine.flush(id, oldest.location);
            continue;
        }
        if matches!(*next, Next::Call | Next::Count) {
            let start = thread.accesses.len();
            if let Some(previous) = thread.operations.last_mut() {
                previous.ret = now;
            }
            thread.operations.push(Operation { accesses: start..start, inv: now, ret: now });
        }
        let closing = thread.operations.len() > calls;
        let action = step(&mut machine, id, next, closing, counting, rng);
        match (action, thread.accesses.last_mut(), thread.operations.last_mut()) {
            (Some(action), Some(last), Some(call))
                if last.action == action && !call.accesses.is_empty() =>
            {
                last.times += 1;
            }
            _ => thread.accesses.extend(action.map(Access::from)),
        }
        if let (Some(_), Some(call)) = (action, thread.operations.last_mut()) {
            (call.accesses.end, call.ret) = (thread.accesses.len(), now);
        }
    }
    trace
}

fn step(
    machine: &mut Machine,
    id: ThreadId,
    next: &mut Next,
    closing: bool,
    counting: bool,
    rng: &mut Rng,
) -> Option<Action> {
    let load = |location| Action::Load { location, value: machine.load(id, location) };
    let store = |location, value| Action::Store { location, value, nontemporal: false };
    let (action, after) = match *next {
        Next::Done => (None, Next::Done),
        Next::Call if closing => (Some(Action::Fence(Fence::Mfence)), Next::Done),
        Next::Call if rng.u32(..3) == 0 => (Some(load(LOCK)), Next::Call),
        Next::Call => (None, Next::Swap { retry: rng.bool() }),
        Next::Swap { retry } => {
            let old = machine.exchange(id, LOCK, 1);
            let failed = if retry { Next::Spin } else { Next::Call };
            let swap = Action::Locked { instruction: Locked::Xchg, location: LOCK, old, new: 1 };
            (Some(swap), if old == 0 { Next::Count } else { failed })
        }
        Next::Spin if machine.load(id, LOCK) == 0 => (Some(load(LOCK)), Next::Swap { retry: true }),
        Next::Spin => (Some(load(LOCK)), Next::Spin),
        Next::Count if counting => (Some(load(COUNTER)), Next::Add(machine.load(id, COUNTER) + 1)),
        Next::Add(sum) => (Some(store(COUNTER, sum)), Next::Release),
        Next::Count | Next::Release => (Some(store(LOCK, 0)), Next::Call),
    };
    if let Some(Action::Store { location, value, .. }) = action {
        machine.store(id, location, value);
    }
    *next = after;
    action
}
