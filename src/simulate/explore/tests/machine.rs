//! Random programs have the same outcomes with and without reduction, and on the shared machine.

use std::collections::{BTreeSet, HashSet};

use fastrand::Rng;
use tsotrace_asm::{Fence, Memory};

use super::{Words, settings};
use crate::base::ThreadId;
use crate::model::machine::{Location, Machine, Model};
use crate::simulate::explore::instruction::{Instruction, Update};
use crate::simulate::explore::outcomes::outcomes_with;
use crate::simulate::explore::{Settings, Simulated};

type Program = Vec<Vec<Instruction>>;
type Outcomes = BTreeSet<Vec<Vec<u64>>>;

/// With `loose`, it may hold `movnti`, which the shared machine does not have.
fn random_program(rng: &mut Rng, loose: bool) -> Program {
    let threads = rng.usize(2..=3);
    let mut instruction = || {
        let (location, value) = (Location(rng.u32(..2)), rng.u64(1..3));
        match rng.u32(..if loose { 17 } else { 14 }) {
            0..4 => Instruction::Load(location),
            4..9 => Instruction::Store { location, value, nontemporal: false },
            9 => Instruction::Fence(Fence::Mfence),
            10 => Instruction::Locked(location, Update::Add(value)),
            11 => {
                Instruction::Locked(location, Update::CompareExchange { expected: value, new: 7 })
            }
            12 | 13 => Instruction::Fence(Fence::Sfence),
            _ => Instruction::Store { location, value, nontemporal: true },
        }
    };
    (0..threads).map(|_| (0..9 / threads).map(|_| instruction()).collect()).collect()
}

fn explored(program: &Program, model: Model, reduce: bool) -> Outcomes {
    let words = Words::default();
    let word = |location: Location| &words.0[location.index()];
    let run = |memory: &Simulated, thread: usize| {
        let mut read = Vec::new();
        for &instruction in &program[thread] {
            match instruction {
                Instruction::Load(at) => read.push(memory.load(word(at))),
                Instruction::Store { location, value, nontemporal: false } => {
                    memory.store(word(location), value);
                }
                Instruction::Store { location, value, .. } => {
                    memory.store_nontemporal(word(location), value);
                }
                Instruction::Locked(at, Update::Swap(new)) => read.push(memory.swap(word(at), new)),
                Instruction::Locked(at, Update::Add(n)) => read.push(memory.fetch_add(word(at), n)),
                Instruction::Locked(at, Update::CompareExchange { expected, new }) => {
                    let (Ok(old) | Err(old)) = memory.compare_exchange(word(at), expected, new);
                    read.push(old);
                }
                Instruction::Fence(fence) => memory.fence(fence),
            }
        }
        read
    };
    outcomes_with(&words, Settings { model, reduce, ..settings(program.len(), 1) }, run).unwrap()
}

fn on_the_machine(program: &Program, model: Model) -> Outcomes {
    let threads = program.len();
    let start = (Machine::new(model, threads, vec![0; 2]), vec![0; threads], vec![vec![]; threads]);
    let (mut open, mut seen, mut outcomes) = (vec![start], HashSet::new(), Outcomes::new());
    while let Some(state) = open.pop() {
        if !seen.insert(state.clone()) {
            continue;
        }
        if program.iter().zip(&state.1).all(|(code, &done)| done == code.len()) {
            outcomes.insert(state.2.clone());
        }
        for (thread, code) in (0..).map(ThreadId).zip(program) {
            for location in state.0.flushable(thread) {
                let mut next = state.clone();
                next.0.flush(thread, location);
                open.push(next);
            }
            let Some(instruction) = code.get(state.1[thread.index()]) else { continue };
            let (mut machine, mut done, mut read) = state.clone();
            let action = instruction.run(|location| machine.load(thread, location));
            if !machine.run(thread, action) {
                continue;
            }
            done[thread.index()] += 1;
            read[thread.index()].extend(action.read().map(|(_, value)| value));
            open.push((machine, done, read));
        }
    }
    outcomes
}

#[test]
fn outcomes_are_those_of_the_shared_machine() {
    let mut rng = Rng::with_seed(1);
    let mut weaker = [0; 2];
    for _ in 0..400 {
        let program = random_program(&mut rng, false);
        let by_model = Model::ALL.map(|model| {
            let expected = on_the_machine(&program, model);
            assert_eq!(explored(&program, model, true), expected, "{model}: {program:?}");
            expected
        });
        for (count, pair) in weaker.iter_mut().zip(by_model.windows(2)) {
            *count += u32::from(pair[0] != pair[1]);
        }
    }
    assert!(weaker.iter().all(|&count| count >= 3), "the models rarely differed: {weaker:?}");
}

#[test]
fn reduction_loses_no_outcome() {
    let mut rng = Rng::with_seed(2);
    for model in Model::ALL.into_iter().cycle().take(150) {
        let program = random_program(&mut rng, true);
        let expected = explored(&program, model, false);
        assert_eq!(explored(&program, model, true), expected, "{model}: {program:?}");
    }
}

#[test]
fn only_sfence_keeps_movnti_in_order() {
    let (data, flag) = (Location(0), Location(1));
    let store = |location, nontemporal| Instruction::Store { location, value: 1, nontemporal };
    let flag_first = |model, writer: &[Instruction]| {
        let program = vec![writer.to_vec(), vec![Instruction::Load(flag), Instruction::Load(data)]];
        explored(&program, model, true).contains(&vec![vec![], vec![1, 0]])
    };
    let [sfence, lfence] = [Fence::Sfence, Fence::Lfence].map(Instruction::Fence);
    assert!(!flag_first(Model::Tso, &[store(data, false), store(flag, false)]));
    assert!(flag_first(Model::Tso, &[store(data, true), store(flag, false)]));
    assert!(flag_first(Model::Tso, &[store(data, false), store(flag, true)]));
    assert!(flag_first(Model::Tso, &[store(data, true), lfence, store(flag, false)]));
    assert!(!flag_first(Model::Tso, &[store(data, true), sfence, store(flag, false)]));
    assert!(!flag_first(Model::Tso, &[store(data, false), sfence, store(flag, true)]));
    assert!(!flag_first(Model::Pso, &[store(data, false), sfence, store(flag, false)]));
}
