//! The reference: every state that the shared machine can reach, with no cleverness.

use std::collections::HashSet;

use crate::base::ThreadId;
use crate::model::machine::{Machine, Model};
use crate::model::trace::{AccessId, Trace};

pub fn is_legal(trace: &Trace, model: Model) -> bool {
    let threads = || (0..trace.threads.len() as u32).map(ThreadId);
    let machine = Machine::new(model, trace.threads.len(), trace.initial_memory());
    let mut states = vec![(machine, vec![0; trace.threads.len()])];
    let mut seen = HashSet::new();
    while let Some((machine, done)) = states.pop() {
        if !seen.insert((machine.clone(), done.clone())) {
            continue;
        }
        let next = |thread: ThreadId| {
            let index = done[thread.index()];
            (index < trace.thread(thread).accesses.len() as u32)
                .then_some(AccessId { thread, index })
        };
        let mut finals = trace.finals.accesses.iter().filter_map(|load| load.action.read());
        if threads().all(|thread| next(thread).is_none() && machine.is_drained(thread))
            && finals.all(|(location, value)| machine.memory()[location.index()] == value)
        {
            return true;
        }
        for thread in threads() {
            for location in machine.flushable(thread) {
                let mut machine = machine.clone();
                machine.flush(thread, location);
                states.push((machine, done.clone()));
            }
        }
        for id in threads().filter_map(next) {
            let overdue = |other| trace.window(other).1 + trace.skew < trace.window(id).0;
            let (mut machine, mut done) = (machine.clone(), done.clone());
            if !threads().filter_map(next).any(overdue)
                && machine.run(id.thread, trace.access(id).action)
            {
                done[id.thread.index()] += 1;
                states.push((machine, done));
            }
        }
    }
    false
}
