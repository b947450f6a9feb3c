//! The subset construction against Definitions 1 and 2 of Burckhardt et al., read word for word:
//! list the abstract library's histories, and look for one that linearizes the given history.

use std::collections::{HashSet, VecDeque};

use fastrand::Rng;

use super::conditions::{accepts, random_history};
use crate::base::ThreadId;
use crate::model::reply::Reply;
use crate::model::spec::register::{READ, REGISTER, WRITE};
use crate::simulate::explore::monitor::{Event, Library, Memoised, Semantics, Sequential};

fn thread_of(event: &Event) -> usize {
    match *event {
        Event::Call(thread, _) | Event::Return(thread, _) => thread.index(),
        Event::FlushCall(thread) | Event::FlushReturn(thread) => thread.index(),
        _ => unreachable!("this is not an action of a history"),
    }
}

/// An action, as its thread and its place among that thread's actions.
type Action = (usize, usize);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Entry {
    Marker(Event),
    Write(u64),
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Cpu {
    buffer: VecDeque<Entry>,
    /// The running call, until its atomic block has run, and then its result.
    call: Option<Result<Reply, crate::model::object::Call>>,
    actions: usize,
}

/// The abstract register on the machine of the paper's Figure 2.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Abstract {
    cpus: [Cpu; 2],
    memory: u64,
    history: Vec<Action>,
}

impl Abstract {
    /// The thread's atomic block, or the flush of its oldest entry if that is a write.
    fn silent_steps(&self, thread: usize) -> Vec<Self> {
        let (cpu, mut steps) = (&self.cpus[thread], Vec::new());
        if let Some(&Entry::Write(value)) = cpu.buffer.front() {
            let mut next = Self { memory: value, ..self.clone() };
            next.cpus[thread].buffer.pop_front();
            steps.push(next);
        }
        let Some(Err(call)) = cpu.call else { return steps };
        let mut next = self.clone();
        let reply = match call.method {
            READ => {
                let written =
                    |entry: &Entry| if let Entry::Write(it) = entry { Some(*it) } else { None };
                Reply::Word(cpu.buffer.iter().rev().find_map(written).unwrap_or(self.memory))
            }
            WRITE => {
                next.cpus[thread].buffer.push_back(Entry::Write(call.args[0]));
                Reply::Done
            }
            _ if !cpu.buffer.is_empty() => return steps,
            _ if self.memory != call.args[0] => Reply::Bool(false),
            _ => {
                next.memory = call.args[1];
                Reply::Bool(true)
            }
        };
        next.cpus[thread].call = Some(Ok(reply));
        steps.push(next);
        steps
    }

    fn perform(&self, thread: usize, event: Event) -> Option<Self> {
        let mut next = self.clone();
        let (cpu, id) = (&mut next.cpus[thread], ThreadId(thread as u32));
        match event {
            Event::Call(_, call) => {
                cpu.call = Some(Err(call));
                cpu.buffer.push_back(Entry::Marker(Event::FlushCall(id)));
            }
            Event::Return(_, reply) => {
                cpu.call.take().filter(|&call| call == Ok(reply))?.ok();
                cpu.buffer.push_back(Entry::Marker(Event::FlushReturn(id)));
            }
            flush => _ = cpu.buffer.pop_front().filter(|&it| it == Entry::Marker(flush))?,
        }
        next.history.push((thread, cpu.actions));
        cpu.actions += 1;
        Some(next)
    }
}

/// Every history of the abstract library in which each thread does just what it does here.
fn abstract_histories(projections: &[Vec<Event>; 2]) -> HashSet<Vec<Action>> {
    let (mut open, mut seen) = (vec![Abstract::default()], HashSet::new());
    while let Some(state) = open.pop() {
        if seen.insert(state.clone()) {
            for (thread, events) in projections.iter().enumerate() {
                let action = events.get(state.cpus[thread].actions);
                open.extend(action.and_then(|&event| state.perform(thread, event)));
                open.extend(state.silent_steps(thread));
            }
        }
    }
    let length = projections[0].len() + projections[1].len();
    seen.into_iter().map(|state| state.history).filter(|it| it.len() == length).collect()
}

fn is_linearizable(history: &[Event]) -> bool {
    let mut projections = [Vec::new(), Vec::new()];
    let mut actions = Vec::new();
    for &event in history {
        let thread = thread_of(&event);
        actions.push((thread, projections[thread].len()));
        projections[thread].push(event);
    }
    let ends = |i: usize| matches!(history[i], Event::Return(..) | Event::FlushReturn(_));
    let pairs = (0..history.len()).flat_map(|j| (0..j).map(move |i| (i, j)));
    let preserved: Vec<_> = pairs.filter(|&(i, j)| ends(i) && !ends(j)).collect();
    abstract_histories(&projections).iter().any(|other| {
        let image = |i: usize| other.iter().position(|&action| action == actions[i]);
        preserved.iter().all(|&(i, j)| image(i) < image(j))
    })
}

#[test]
fn the_monitor_accepts_just_the_histories_that_the_abstract_library_linearizes() {
    let monitor = |it| Memoised::new(Library::new(Sequential::new(&REGISTER, &[]), it, false));
    let (mut exact, mut loose) = (monitor(Semantics::Markers), monitor(Semantics::Deadlines));
    let (mut rng, mut accepted, mut told_by_call_markers) = (Rng::with_seed(5), 0, 0);
    for _ in 0..1500 {
        let history = random_history(&mut rng, &[2, 1]);
        let expected = is_linearizable(&history);
        assert_eq!(accepts(&mut exact, &history), expected, "{history:?}");
        accepted += u32::from(expected);
        told_by_call_markers += u32::from(accepts(&mut loose, &history) != expected);
    }
    assert!(accepted > 100 && told_by_call_markers > 20, "{accepted}, {told_by_call_markers}");
}
