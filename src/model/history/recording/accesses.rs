//! One round's accesses, as bytes. They follow its operations; `docs/replay.md` gives the layout.

use std::sync::Arc;

use tsotrace_asm::Fence;

use super::wire::{put, take};
use crate::model::history::History;
use crate::model::machine::Location;
use crate::model::trace::{Access, Action, Locked, MAX_THREADS, Thread, Trace, Variable};

const LOAD: u64 = 0;
const STORE: u64 = 1;
const NONTEMPORAL_STORE: u64 = 2;
/// The codes from here follow `LOCKED`, and those from `FIRST_FENCE` follow `FENCES`.
const FIRST_LOCKED: u64 = 4;
const FIRST_FENCE: u64 = 8;
const LOCKED: [Locked; 4] = [Locked::Xchg, Locked::Xadd, Locked::Cmpxchg, Locked::Unknown];
const FENCES: [Fence; 4] = [Fence::Mfence, Fence::Locked, Fence::Sfence, Fence::Lfence];

/// A tag is a code, then this flag, then the location.
const REPEATED: u64 = 16;
const LOCATION_SHIFT: u32 = 5;

pub(super) fn put_trace(bytes: &mut Vec<u8>, trace: &Trace) {
    for thread in &trace.threads {
        for operation in &thread.operations {
            put(bytes, operation.accesses.len() as u64);
            thread.accesses[operation.accesses.clone()]
                .iter()
                .for_each(|&it| put_access(bytes, it));
        }
    }
}

fn put_access(bytes: &mut Vec<u8>, Access { action, times }: Access) {
    fn place<T: PartialEq>(list: [T; 4], item: T) -> u64 {
        list.iter().position(|it| *it == item).expect("the lists are complete") as u64
    }
    let (code, values) = match action {
        Action::Load { value, .. } => (LOAD, [Some(value), None]),
        Action::Store { value, nontemporal: false, .. } => (STORE, [Some(value), None]),
        Action::Store { value, .. } => (NONTEMPORAL_STORE, [Some(value), None]),
        Action::Locked { instruction, old, new, .. } => {
            (FIRST_LOCKED + place(LOCKED, instruction), [Some(old), Some(new)])
        }
        Action::Fence(fence) => (FIRST_FENCE + place(FENCES, fence), [None; 2]),
    };
    let location = action.location().map_or(0, |location| u64::from(location.0));
    let times = (times != 1).then_some(u64::from(times));
    put(bytes, location << LOCATION_SHIFT | times.map_or(0, |_| REPEATED) | code);
    values.into_iter().chain([times]).flatten().for_each(|number| put(bytes, number));
}

/// The accesses of `history`'s operations, or `None` if the bytes are not that.
pub(super) fn take_trace(
    bytes: &mut &[u8],
    history: &History,
    variables: &Arc<[Variable]>,
) -> Option<Trace> {
    let mut trace = Trace { variables: variables.clone(), skew: history.skew, ..Trace::default() };
    for part in &history.threads {
        let mut thread = Thread::with_capacity(part.label, part.ops.len(), part.ops.len());
        for op in &part.ops {
            for _ in 0..take(bytes)? {
                thread.accesses.push(take_access(bytes, variables.len())?);
            }
            thread.end_operation(op.inv, op.ret);
        }
        trace.threads.push(thread);
    }
    (trace.threads.len() <= MAX_THREADS).then_some(trace)
}

fn take_access(bytes: &mut &[u8], variables: usize) -> Option<Access> {
    let tag = take(bytes)?;
    let index = Some(tag >> LOCATION_SHIFT).filter(|&index| index < variables as u64);
    let location = index.map(|index| Location(index as u32));
    let action = match tag % REPEATED {
        LOAD => Action::Load { location: location?, value: take(bytes)? },
        code @ (STORE | NONTEMPORAL_STORE) => {
            Action::Store { location: location?, value: take(bytes)?, nontemporal: code != STORE }
        }
        code @ FIRST_LOCKED..FIRST_FENCE => {
            let instruction = LOCKED[(code - FIRST_LOCKED) as usize];
            Action::Locked {
                instruction,
                location: location?,
                old: take(bytes)?,
                new: take(bytes)?,
            }
        }
        code => Action::Fence(*FENCES.get(code.checked_sub(FIRST_FENCE)? as usize)?),
    };
    let times = match tag & REPEATED {
        0 => 1,
        _ => {
            take(bytes)?.try_into().ok().filter(|&times| times > 1 && action.written().is_none())?
        }
    };
    Some(Access { action, times })
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    /// One operation, with one access of every kind.
    fn sample() -> (History, Trace) {
        let text = r#"{"tsotrace": 1, "spec": "register"}
            {"thread": 0, "op": "write", "args": [1], "inv": 1, "ret": 2}"#;
        let history = History::read(text.as_bytes(), None).unwrap();
        let (location, value) = (Location(8), u64::MAX);
        let actions = [false, true]
            .map(|nontemporal| Action::Store { location, value, nontemporal })
            .into_iter()
            .chain(LOCKED.map(|instruction| Action::Locked {
                instruction,
                location,
                old: 1,
                new: 2,
            }))
            .chain(FENCES.map(Action::Fence));
        let mut thread =
            Thread { accesses: actions.map(Access::from).collect(), ..Thread::default() };
        thread.accesses.push(Access { action: Action::Load { location, value }, times: u32::MAX });
        let op = history.threads[0].ops[0];
        thread.end_operation(op.inv, op.ret);
        let variables = vec![Variable { name: "x".into(), initial: 0 }; 9].into();
        (history, Trace { variables, threads: vec![thread], ..Trace::default() })
    }

    #[test]
    fn every_kind_of_access_comes_back_exactly() {
        let ((history, trace), mut bytes) = (sample(), Vec::new());
        put_trace(&mut bytes, &trace);
        assert_eq!(take_trace(&mut &bytes[..], &history, &trace.variables), Some(trace));
    }

    #[test]
    fn damaged_bytes_are_refused_or_give_a_well_formed_trace() {
        let ((history, trace), mut whole) = (sample(), Vec::new());
        put_trace(&mut whole, &trace);
        let (mut rng, mut refused) = (Rng::with_seed(1), 0);
        for _ in 0..5000 {
            let mut bytes = whole.clone();
            bytes[rng.usize(..whole.len())] = rng.u8(..);
            match take_trace(&mut &bytes[..], &history, &trace.variables) {
                Some(trace) => assert!(trace.accesses().all(|(id, action)| {
                    action.location().is_none_or(|it| it.index() < trace.variables.len())
                        && (trace.access(id).times == 1 || action.written().is_none())
                        && trace.threads[0].operation_of(id.index as usize) == Some(0)
                })),
                None => refused += 1,
            }
        }
        assert!((1..5000).contains(&refused));
    }
}
