//! Quiescent and sequential consistency.
//!
//! Under these a result may be explained by a call that comes later, so the calls are collected
//! and put in order only at the end of a segment.

use rustc_hash::FxHashSet;

use super::sequential::{Contents, Sequential};
use super::{Event, Rule};
use crate::base::{ColdSort, Resources, ThreadId};
use crate::model::history::Values;
use crate::model::object::Call;
use crate::model::spec::Access;
use crate::simulate::explore::Halt;
use crate::simulate::explore::client::MAX_THREADS;

/// What a legal sequence has to respect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::simulate::explore) enum Order {
    /// The points at which nothing is in flight. Each ends a segment.
    Quiescence,
    /// Each thread's order. The whole history is one segment.
    Program,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Finished {
    /// `None` if any order goes.
    thread: Option<ThreadId>,
    call: Call,
    result: Values,
}

impl Finished {
    /// Calls in one lane take effect in order. Identical calls can swap places, so they share one.
    fn lane(&self) -> impl Ord + use<> {
        self.thread.ok_or((self.call.method, self.call.args, self.result))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Activity {
    running: Option<Call>,
    /// Return markers of buffered methods that are still in the buffer.
    markers: u8,
    /// How many of those no draining method has followed.
    in_flight: u8,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(in crate::simulate::explore) struct Summary {
    /// What the object may have been when the segment began.
    starts: Vec<Contents>,
    /// Lane by lane.
    finished: Vec<Finished>,
    threads: [Activity; MAX_THREADS],
}

pub(in crate::simulate::explore) struct Segments<'a> {
    pub spec: Sequential,
    pub order: Order,
    pub budget: &'a dyn Resources,
}

impl Segments<'_> {
    /// What the object may be after some legal sequence of all the segment's finished calls.
    fn ends(&mut self, summary: &Summary) -> Result<Vec<Contents>, Halt> {
        let lanes: Vec<_> = summary.finished.chunk_by(|a, b| a.lane() == b.lane()).collect();
        let start = |&contents| (contents, vec![0u16; lanes.len()]);
        let mut level: FxHashSet<_> = summary.starts.iter().map(start).collect();
        for _ in &summary.finished {
            let mut next = FxHashSet::default();
            for (contents, taken) in level {
                self.budget.spend(next.len() * 4 * (32 + lanes.len()) + self.spec.bytes())?;
                for (index, lane) in lanes.iter().enumerate() {
                    let Some(finished) = lane.get(usize::from(taken[index])) else { continue };
                    let branches = self.spec.branches(contents, finished.call);
                    for branch in branches.iter().filter(|it| it.result == finished.result) {
                        let mut taken = taken.clone();
                        taken[index] += 1;
                        next.insert((branch.written.unwrap_or(contents), taken));
                    }
                }
            }
            level = next;
        }
        let mut ends: Vec<_> = level.into_iter().map(|(contents, _)| contents).collect();
        ends.cold_sort();
        Ok(ends)
    }

    fn explain(&mut self, summary: &Summary) -> Result<Vec<Contents>, Halt> {
        let ends = self.ends(summary)?;
        if !ends.is_empty() {
            return Ok(ends);
        }
        Err(Halt::Violation(String::from(match self.order {
            Order::Quiescence => {
                "Nothing is in flight now, and no order of the calls since that was last so gives \
                 their results"
            }
            Order::Program => {
                "No order of these calls that keeps each thread's gives their results"
            }
        })))
    }

    fn check_stuck(&mut self, summary: &Summary) -> Result<(), Halt> {
        let threads = (0..).map(ThreadId).zip(&summary.threads);
        let callers = threads.filter_map(|(thread, activity)| Some((thread, activity.running?)));
        for end in self.ends(summary)? {
            if callers.clone().all(|(_, call)| self.spec.branches(end, call).is_empty()) {
                return Ok(());
            }
        }
        Err(Halt::Violation(self.spec.deadlock(callers)))
    }
}

impl Rule for Segments<'_> {
    type Summary = Summary;

    fn start(&mut self) -> Summary {
        Summary { starts: vec![Contents::START], finished: Vec::new(), threads: Default::default() }
    }

    fn observe(&mut self, summary: &mut Summary, event: Event) -> Result<(), Halt> {
        match event {
            Event::Call(thread, call) => summary.threads[thread.index()].running = Some(call),
            Event::Return(thread, reply) => {
                let activity = &mut summary.threads[thread.index()];
                let call = activity.running.take().expect("a return follows its call");
                match (self.order, self.spec.access(call)) {
                    (Order::Quiescence, Access::Buffered) => {
                        activity.markers += 1;
                        activity.in_flight += 1;
                    }
                    (_, Access::Draining) => activity.in_flight = 0,
                    _ => {}
                }
                let thread = (self.order == Order::Program).then_some(thread);
                summary.finished.push(Finished { thread, call, result: self.spec.values(reply) });
            }
            Event::FlushReturn(thread) => {
                let activity = &mut summary.threads[thread.index()];
                activity.markers -= 1;
                activity.in_flight = activity.in_flight.min(activity.markers);
            }
            Event::Swap(pair) => {
                summary.threads.swap(pair[0].index(), pair[1].index());
                for thread in summary.finished.iter_mut().filter_map(|it| it.thread.as_mut()) {
                    *thread = Event::rename(pair, *thread);
                }
            }
            Event::Rest => _ = self.explain(summary)?,
            Event::Stuck => self.check_stuck(summary)?,
            Event::FlushCall(_) | Event::Touch(..) => {}
        }
        summary.finished.cold_sort_by_key(Finished::lane);
        let is_quiet = |it: &Activity| it.running.is_none() && it.in_flight == 0;
        if self.order == Order::Quiescence && summary.threads.iter().all(is_quiet) {
            summary.starts = self.explain(summary)?;
            summary.finished = Vec::new();
        }
        Ok(())
    }

    fn awaited(&self, summary: &Summary, thread: ThreadId) -> usize {
        summary.threads[thread.index()].markers.into()
    }

    fn weight(summary: &Summary) -> usize {
        size_of_val(&*summary.starts) + summary.finished.capacity() * size_of::<Finished>()
    }

    fn bytes(&self) -> usize {
        self.spec.bytes()
    }
}
