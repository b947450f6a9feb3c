//! On random histories, each monitor gives the verdict of the history checker.

use fastrand::Rng;

use super::budget;
use crate::base::{ThreadId, Ticks, Verdict};
use crate::check::history::{Condition, decide};
use crate::model::history::{History, Thread};
use crate::model::object::Call;
use crate::model::reply::Reply;
use crate::model::spec::register::{CAS, READ, REGISTER, WRITE};
use crate::simulate::explore::monitor::{
    Event, Library, Memoised, Monitor, Order, Segments, Semantics, Sequential, SummaryId,
};

/// Each thread's calls to a register, with results that are often right and sometimes not.
fn random_calls(rng: &mut Rng, counts: &[usize]) -> Vec<Vec<(Call, Reply)>> {
    let mut call = || {
        let [old, new] = [rng.u64(..3), rng.u64(1..3)];
        match rng.u32(..5) {
            0 | 1 => (Call { method: READ, args: [0; 2] }, Reply::Word(old)),
            2 | 3 => (Call { method: WRITE, args: [new; 2] }, Reply::Done),
            _ => (Call { method: CAS, args: [old, new] }, Reply::Bool(rng.bool())),
        }
    };
    counts.iter().map(|&count| (0..count).map(|_| call()).collect()).collect()
}

/// A well-formed history with all four kinds of action, in which each thread makes `counts` calls.
pub(super) fn random_history(rng: &mut Rng, counts: &[usize]) -> Vec<Event> {
    let calls = random_calls(rng, counts);
    // For each thread: how many of its calls and returns have happened, and been flushed.
    let mut progress = vec![(0, 0); calls.len()];
    let mut history = Vec::new();
    while history.len() < 4 * counts.iter().sum::<usize>() {
        let index = rng.usize(..calls.len());
        let (thread, (done, flushed)) = (ThreadId(index as u32), &mut progress[index]);
        for _ in 0..rng.u32(1..5) {
            if *flushed < *done && rng.bool() {
                history.push([Event::FlushCall(thread), Event::FlushReturn(thread)][*flushed % 2]);
                *flushed += 1;
            } else if let Some(&(call, reply)) = calls[index].get(*done / 2) {
                history.push([Event::Call(thread, call), Event::Return(thread, reply)][*done % 2]);
                *done += 1;
            }
        }
    }
    history
}

pub(super) fn accepts(monitor: &mut dyn Monitor, history: &[Event]) -> bool {
    let wanted =
        |event: &&Event| monitor.needs().call_markers || !matches!(event, Event::FlushCall(_));
    let events: Vec<_> = history.iter().filter(wanted).copied().chain([Event::Rest]).collect();
    // For each thread: whether the monitor kept each return marker that is in its buffer.
    let mut kept: [Vec<bool>; 3] = Default::default();
    let mut watch = SummaryId::START;
    for event in events {
        if matches!(event, Event::FlushReturn(thread) if !kept[thread.index()].remove(0)) {
            continue;
        }
        let Ok(next) = monitor.observe(watch, event) else { return false };
        watch = next;
        if let Event::Return(thread, _) = event {
            let before = kept[thread.index()].iter().filter(|&&is_kept| is_kept).count();
            kept[thread.index()].push(monitor.awaited(watch, thread) > before);
        }
    }
    true
}

/// The events as a recording would have them, with each call drained when its marker is flushed.
fn recorded(events: &[Event]) -> History {
    let spec = Sequential::new(&REGISTER, &[]);
    let mut threads: Vec<_> = (0..3).map(|label| Thread::new(label, Vec::new())).collect();
    for (now, &event) in (1..).map(Ticks).zip(events) {
        match event {
            Event::Call(thread, call) => {
                threads[thread.index()]
                    .ops
                    .push(crate::model::history::Op { inv: now, ..spec.op(call) });
            }
            Event::Return(thread, reply) => {
                let op = threads[thread.index()].ops.last_mut().unwrap();
                *op = op.returned(spec.values(reply), now);
            }
            Event::FlushReturn(thread) => {
                let mut ops = threads[thread.index()].ops.iter_mut();
                ops.find(|op| op.drained == Ticks::NEVER).unwrap().drained = now;
            }
            _ => {}
        }
    }
    History::new(&REGISTER, Ticks::ZERO).with_threads(threads)
}

#[test]
fn monitors_agree_with_the_checker() {
    let spec = || Sequential::new(&REGISTER, &[]);
    let library = |it| Box::new(Memoised::new(Library::new(spec(), it, true)));
    let segments =
        |order| Box::new(Memoised::new(Segments { spec: spec(), order, budget: budget() }));
    let monitors: [(_, Box<dyn Monitor>); 5] = [
        (Condition::Lin, library(Semantics::Atomic)),
        (Condition::Tso, library(Semantics::Deadlines)),
        (Condition::TsoLin, library(Semantics::AtomicUntilFlushed)),
        (Condition::Qc, segments(Order::Quiescence)),
        (Condition::Sc, segments(Order::Program)),
    ];
    for (condition, mut monitor) in monitors {
        let (mut rng, mut accepted) = (Rng::with_seed(4), 0);
        for _ in 0..6000 {
            let counts = [rng.usize(1..=3), rng.usize(1..=2), rng.usize(..=2)];
            let events = random_history(&mut rng, &counts);
            let expected = decide(&recorded(&events), condition, budget()).verdict() == Verdict::Ok;
            assert_eq!(accepts(&mut *monitor, &events), expected, "{condition}: {events:?}");
            accepted += u32::from(expected);
        }
        assert!((500..5500).contains(&accepted), "{condition} accepted {accepted}");
    }
}
