//! The search, with all its short cuts, against every interleaving on the shared machine.

use std::collections::HashSet;

use super::cpu::Cpu;
use super::*;
use crate::base::ThreadId;
use crate::jobs::litmus::test::Holder;
use crate::jobs::litmus::{parse, random};
use crate::model::machine::{self, Machine};

#[derive(Clone, PartialEq, Eq, Hash)]
struct Naive {
    machine: Machine,
    /// With each, the value that the first half of an unlocked read-modify-write has read.
    cpus: Vec<(Cpu, Option<u64>)>,
}

impl Naive {
    fn step(mut self, test: &Test, thread: ThreadId) -> Option<Self> {
        let (cpu, held) = &mut self.cpus[thread.index()];
        let instruction = test.threads[thread.index()].code.get(cpu.next)?;
        if instruction.drains() && !self.machine.is_drained(thread) {
            return None;
        }
        let Some(access) = instruction.op.access() else {
            cpu.execute(instruction, 0);
            return Some(self);
        };
        let loaded = self.machine.load(thread, access.location);
        if instruction.locked {
            self.machine.exchange(thread, access.location, cpu.execute(instruction, loaded));
        } else if access.reads && access.writes && held.is_none() {
            *held = Some(loaded);
        } else {
            let value = cpu.execute(instruction, held.take().unwrap_or(loaded));
            if access.writes {
                self.machine.store(thread, access.location, value);
            }
        }
        Some(self)
    }

    fn flush(mut self, thread: ThreadId) -> Option<Self> {
        let location = self.machine.flushable(thread).next()?;
        self.machine.flush(thread, location)?;
        Some(self)
    }
}

fn naive_states(test: &Test, model: machine::Model) -> BTreeSet<State> {
    let memory = test.locations.iter().map(|variable| variable.initial).collect();
    let cpus = test.threads.iter().map(|thread| (Cpu::new(&thread.registers), None)).collect();
    let mut pending =
        vec![Naive { machine: Machine::new(model, test.threads.len(), memory), cpus }];
    let (mut seen, mut finals) = (HashSet::new(), BTreeSet::new());
    while let Some(state) = pending.pop() {
        let threads = (0..test.threads.len() as u32).map(ThreadId);
        let moves = threads.flat_map(|t| [state.clone().step(test, t), state.clone().flush(t)]);
        let successors: Vec<_> = moves.flatten().collect();
        if successors.is_empty() {
            finals.extend(test.state(test.observables.iter().map(|o| match o.holder {
                Holder::Register { thread, register } => {
                    state.cpus[thread].0.registers[register.index()]
                }
                Holder::Memory(location) => state.machine.memory()[location.index()],
            })));
        }
        pending.extend(successors.into_iter().filter(|next| seen.insert(next.clone())));
    }
    finals
}

#[test]
fn the_search_agrees_with_the_shared_machine() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut weak = 0;
    for _ in 0..400 {
        let text = random::program(&mut rng);
        let test = parse(&text).unwrap();
        let outcomes = Outcomes::of(&test).unwrap();
        let found = |model| outcomes.allowed(model).cloned().collect::<BTreeSet<_>>();
        assert_eq!(found(Model::Tso), naive_states(&test, machine::Model::Tso), "{text}");
        assert_eq!(found(Model::Sc), naive_states(&test, machine::Model::Sc), "{text}");
        weak += usize::from(found(Model::Tso) != found(Model::Sc));
    }
    assert!(weak >= 10, "only {weak} programs tell the models apart");
}
