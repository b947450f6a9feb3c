//! Khyzha and Gotsman's histories: interface actions with guarantee and deny.
//!
//! A client's code runs after a return and before a call, so both relations are fixed by which
//! calls are related to each return. `docs/explore.md` derives the reading of deny:
//!
//! - *guarantee* has call -> return when `(po | rf)+` leads from the one to the other.
//! - *deny* has return -> call when the memory order leads from an access after the call to one
//!   before the return. A client that enforced that edge would close a cycle.
//!
//! The machine performs accesses in an order that agrees with both, so each access can carry the
//! set of calls that lead to it, as a vector clock would.

use rustc_hash::{FxHashMap, FxHashSet};

use super::sequential::Sequential;
use super::{Event, Needs, Rule, Touch};
use crate::base::ThreadId;
use crate::model::machine::Location;
use crate::model::object::Call;
use crate::model::reply::Reply;
use crate::simulate::explore::Halt;

/// A set of calls. The `n`th call of thread `t` is bit `n * threads + t`.
type Calls = u64;

/// The calls that lead to an access or a return.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Past {
    /// By happens-before. For a return this is its guarantee.
    happened: Calls,
    /// By the memory order. For a return this is its deny.
    ordered: Calls,
}

/// A store, in a buffer or as the latest in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Write {
    past: Past,
    /// What leads to the loads that read it, and so to the store that replaces it.
    readers: Calls,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Thread {
    past: Past,
    /// What leads to the thread's latest store to have reached memory.
    flushed: Calls,
    /// Each store, with the number of calls that had returned before it.
    buffer: Vec<(Location, Write, usize)>,
    running: Option<Call>,
    returns: Vec<(Call, Reply, Past)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(in crate::simulate::explore) struct Execution {
    threads: Vec<Thread>,
    /// By location, as far as any has been touched.
    memory: Vec<Write>,
    /// What leads to the latest store in `mo`, and to the latest fence in `sc`.
    stores: Calls,
    fences: Calls,
}

impl Execution {
    fn latest(&mut self, location: Location) -> &mut Write {
        if self.memory.len() <= location.index() {
            self.memory.resize(location.index() + 1, Write::default());
        }
        &mut self.memory[location.index()]
    }

    fn touch(&mut self, thread: ThreadId, touch: Touch) {
        let own = &mut self.threads[thread.index()];
        match touch {
            Touch::Load(location) => {
                let mut past = own.past;
                if let Some((_, write, _)) = own.buffer.iter_mut().rfind(|it| it.0 == location) {
                    write.readers |= past.ordered;
                    return;
                }
                let write = self.latest(location);
                past.happened |= write.past.happened;
                past.ordered |= write.past.ordered;
                write.readers |= past.ordered;
                self.threads[thread.index()].past = past;
            }
            Touch::Store(location) => {
                let write = Write { past: own.past, readers: 0 };
                own.buffer.push((location, write, own.returns.len()));
            }
            Touch::Flush(location) => {
                let oldest = own.buffer.iter().position(|it| it.0 == location);
                let (_, mut write, call) = own.buffer.remove(oldest.expect("it was buffered"));
                write.past.ordered |= self.stores | self.latest(location).readers;
                *self.latest(location) = write;
                self.stores = write.past.ordered;
                let own = &mut self.threads[thread.index()];
                own.flushed = self.stores;
                own.returns[call..].iter_mut().for_each(|it| it.2.ordered |= self.stores);
            }
            Touch::Fence => {
                self.fences |= own.past.ordered | own.flushed;
                own.past.ordered = self.fences;
            }
            Touch::Locked { location, writes } => {
                let write = [Touch::Store(location), Touch::Flush(location), Touch::Fence];
                let parts = [Touch::Fence, Touch::Load(location)].into_iter();
                parts
                    .chain(write.into_iter().filter(|_| writes))
                    .for_each(|it| self.touch(thread, it));
            }
        }
    }

    fn returns(&self) -> impl Iterator<Item = (ThreadId, Call, Reply, Past)> {
        (0..).map(ThreadId).zip(&self.threads).flat_map(|(id, thread)| {
            thread.returns.iter().map(move |&(call, reply, past)| (id, call, reply, past))
        })
    }

    fn history(&self) -> (Interface, Vec<Past>) {
        self.returns().map(|(thread, call, reply, past)| ((thread, call, reply), past)).unzip()
    }
}

/// The calls and their results, thread by thread.
type Interface = Vec<(ThreadId, Call, Reply)>;

/// A library's histories.
#[derive(Default)]
pub(in crate::simulate::explore) struct Histories {
    /// For each interface, the pasts of its returns in each execution.
    finished: FxHashMap<Interface, FxHashSet<Vec<Past>>>,
    /// Interfaces after which these calls can wait for ever.
    stuck: FxHashSet<(Interface, Vec<(ThreadId, Call)>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::simulate::explore) enum Purpose {
    /// Add this library's histories.
    Collect,
    /// Find for each one a collected history that it includes (Definition 3).
    Compare,
    /// The same as if there were no deny, to show what that would miss.
    #[cfg(test)]
    CompareGuarantees,
}

pub(in crate::simulate::explore) struct Axiomatic {
    pub spec: Sequential,
    pub threads: usize,
    pub purpose: Purpose,
    pub histories: Histories,
}

impl Axiomatic {
    pub const MAX_CALLS: usize = Calls::BITS as usize;

    fn compare(&self, execution: &Execution) -> Result<(), String> {
        let (interface, ours) = execution.history();
        let Some(candidates) = self.histories.finished.get(&interface) else {
            return Err(
                "No execution of the abstract library gives these calls these results".into()
            );
        };
        // The first edge that they have and we lack, as a return and a call.
        let excess = |theirs: &[Past], relation: fn(&Past) -> Calls| {
            let extra = theirs.iter().zip(&ours).map(|(a, b)| relation(a) & !relation(b));
            let (index, extra) = extra.enumerate().find(|&(_, extra)| extra != 0)?;
            let (thread, call, _) = interface[index];
            let bit = extra.trailing_zeros() as usize;
            let other = ThreadId((bit % self.threads) as u32);
            let other_call = execution.threads[other.index()].returns[bit / self.threads].0;
            Some(((thread, call), (other, other_call)))
        };
        let whose = |(thread, call)| self.spec.whose(thread, call);
        let mut objection = None;
        for theirs in candidates {
            if let Some((ret, call)) = excess(theirs, |past| past.happened) {
                objection.get_or_insert((ret, call, false));
                continue;
            }
            match excess(theirs, |past| past.ordered) {
                Some((ret, call)) if self.purpose == Purpose::Compare => {
                    objection = Some((ret, call, true));
                }
                _ => return Ok(()),
            }
        }
        let (ret, call, is_deny) = objection.expect("an interface has at least one history");
        let (ret, call) = (whose(ret), whose(call));
        let example = match is_deny {
            true => format!("denies a client the order from {ret} to {call}"),
            false => format!("guarantees that the call of {call} happens before {ret} returns"),
        };
        Err(format!(
            "Each execution of the abstract library with these results has an edge that this one \
             lacks. The nearest {example}"
        ))
    }
}

impl Rule for Axiomatic {
    type Summary = Execution;

    fn needs(&self) -> Needs {
        Needs { call_markers: false, accesses: true, identities: true }
    }

    fn start(&mut self) -> Execution {
        let threads = vec![Thread::default(); self.threads];
        Execution { threads, memory: Vec::new(), stores: 0, fences: 0 }
    }

    fn observe(&mut self, execution: &mut Execution, event: Event) -> Result<(), Halt> {
        match event {
            Event::Call(thread, call) => {
                let own = &mut execution.threads[thread.index()];
                let bit = 1 << (own.returns.len() * self.threads + thread.index());
                own.past =
                    Past { happened: own.past.happened | bit, ordered: own.past.ordered | bit };
                own.running = Some(call);
            }
            Event::Return(thread, reply) => {
                let own = &mut execution.threads[thread.index()];
                let past = Past { ordered: own.past.ordered | own.flushed, ..own.past };
                own.returns.extend(own.running.take().map(|call| (call, reply, past)));
            }
            Event::Touch(thread, touch) => execution.touch(thread, touch),
            Event::Rest if self.purpose == Purpose::Collect => {
                let (interface, pasts) = execution.history();
                self.histories.finished.entry(interface).or_default().insert(pasts);
            }
            Event::Rest => self.compare(execution).map_err(Halt::Violation)?,
            Event::Stuck => {
                let threads = (0..).map(ThreadId).zip(&execution.threads);
                let callers = threads.filter_map(|(id, thread)| Some((id, thread.running?)));
                let stuck = (execution.history().0, callers.clone().collect());
                if self.purpose == Purpose::Collect {
                    self.histories.stuck.insert(stuck);
                } else if !self.histories.stuck.contains(&stuck) {
                    return Err(Halt::Violation(self.spec.deadlock(callers)));
                }
            }
            Event::Swap(_) | Event::FlushCall(_) | Event::FlushReturn(_) => {}
        }
        Ok(())
    }

    fn weight(execution: &Execution) -> usize {
        let thread = |it: &Thread| {
            size_of::<Thread>() + 2 * (size_of_val(&*it.buffer) + size_of_val(&*it.returns))
        };
        size_of_val(&*execution.memory) + execution.threads.iter().map(thread).sum::<usize>()
    }
}
