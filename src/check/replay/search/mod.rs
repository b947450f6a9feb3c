//! Searches for a run of the machine that returns a trace's values.
//!
//! The search takes the most urgent move, follows what that move waits for, and makes the first
//! move on the way that nothing blocks. It commits writes without knowing whether their order is
//! right. A wrong order shows later as a deadlock, and each wait in a deadlock names the orders
//! that caused it. Together they are a *conflict*: no run has all of these. The search takes back
//! the latest of those commits, and the conflict holds that commit back from then on. A conflict with
//! no orders in it proves that there is no run.
//!
//! ```text
//! T0: store x := 1                 Flushing x := 1 first is a deadlock: T1's load waits for the
//! T1: store x := 2; load x = 1     flush of x := 2, which waits for the last reader of x = 1.
//!                                  Conflict: x := 1 does not commit before x := 2.
//! ```
//!
//! No conflict is learnt twice, so the search ends. The problem is NP-complete, so it may end late,
//! but mistakes in real traces are local and the cost stays close to linear.

mod conflicts;
mod deadlock;
mod events;
mod restarts;
mod rules;
mod state;

use conflicts::Conflicts;
use deadlock::Walk;
use events::{EventId, Events, Move, NONE};
use restarts::Restarts;
use rules::Obstacle;
use state::State;

use super::schedule::Step;
use crate::base::{Resources, Shortage};
use crate::model::machine::Model;
use crate::model::trace::{AccessId, Trace};

/// How many instructions a store stays buffered for, if nothing needs it to go or to stay. This is
/// no limit on the machine. It keeps buffers short where they can be, so a run is quick to check.
const PATIENCE: u32 = 64;

/// What the search found.
pub(super) enum Found {
    Schedule(Vec<Step>),
    /// These accesses, in order, are enough to show that there is no run.
    Refutation(Vec<AccessId>),
}

pub(super) fn search(
    trace: &Trace,
    model: Model,
    budget: &dyn Resources,
) -> Result<Found, Shortage> {
    let events = Events::new(trace, model);
    let unwritten = |&id: &EventId| {
        let datum = events.get(id).reads;
        datum != NONE && !events.is_initial(datum) && events.writers.get(datum).is_empty()
    };
    if let Some(read) = (0..events.count() as u32).find(unwritten) {
        return Ok(Found::Refutation(vec![events.access(read)]));
    }

    let mut search = Search::new(&events);
    let mut walk = Walk::new(&events);
    while let Some(blocked) = search.run_until_blocked(budget)? {
        let Search { state, conflicts, restarts, .. } = &mut search;
        budget.spend(conflicts.bytes())?;
        match walk.way_out(state, conflicts, blocked) {
            Ok(step) => state.make(step),
            Err(deadlock) => {
                let conflict = conflicts.learn(deadlock);
                let commits = deadlock.orders.iter().map(|order| state.position(order.first));
                let Some(latest) = commits.max() else {
                    return Ok(refutation(&events, &conflicts.evidence(conflict)));
                };
                let restart = restarts.after_deadlock(state.length());
                state.truncate(latest.min(restart.unwrap_or(latest)));
            }
        }
    }
    let step = |step: Move| Step { access: events.access(step.event()), flush: step.is_flush() };
    Ok(Found::Schedule(search.state.moves().map(step).collect()))
}

/// The evidence, and the `sfence`s that keep it in order, which are no moves that it waits for.
fn refutation(events: &Events, evidence: &[EventId]) -> Found {
    let mut accesses = Vec::new();
    for (place, &id) in evidence.iter().enumerate() {
        let fence = evidence.get(place + 1).and_then(|&next| events.sfence_between(id, next));
        accesses.extend([id].into_iter().chain(fence).map(|id| events.access(id)));
    }
    Found::Refutation(accesses)
}

struct Search<'a> {
    state: State<'a>,
    conflicts: Conflicts,
    restarts: Restarts,
    /// Each goal waits for the one after it.
    goals: Vec<Move>,
    /// By move.
    is_goal: Vec<bool>,
    obstacle: Obstacle,
}

impl<'a> Search<'a> {
    fn new(events: &'a Events) -> Self {
        Self {
            state: State::new(events),
            conflicts: Conflicts::new(events),
            restarts: Restarts::new(events.threads.len()),
            goals: Vec::new(),
            is_goal: vec![false; events.moves()],
            obstacle: Obstacle::default(),
        }
    }

    /// Makes moves until the run is complete, or until following each move's likeliest wait leads
    /// in a circle or nowhere. Returns the move at which that happened.
    fn run_until_blocked(&mut self, budget: &dyn Resources) -> Result<Option<Move>, Shortage> {
        let mut turns = 0_u32;
        loop {
            turns = turns.wrapping_add(1);
            if turns.is_multiple_of(1 << 14) {
                budget.spend(self.conflicts.bytes())?;
            }
            let urgent =
                |search: &mut Self| search.most_urgent().inspect(|&goal| search.push(goal));
            let Some(goal) = self.goals.last().copied().or_else(|| urgent(self)) else {
                return Ok(None);
            };
            if !self.state.is_done(goal) {
                if self.obstacle.find(&self.state, &self.conflicts, goal) {
                    match self.restarts.choose(&self.obstacle.waits_for, self.state.length()) {
                        Some(next) if !self.is_goal[next.index()] => self.push(next),
                        _ => {
                            self.goals
                                .drain(..)
                                .for_each(|goal| self.is_goal[goal.index()] = false);
                            return Ok(Some(goal));
                        }
                    }
                    continue;
                }
                self.let_readers_catch_up(goal);
                self.state.make(goal);
            }
            self.is_goal[goal.index()] = false;
            self.goals.pop();
        }
    }

    fn push(&mut self, goal: Move) {
        self.goals.push(goal);
        self.is_goal[goal.index()] = true;
    }

    /// Flushes are put off until something needs them, because a flush is a guess about order.
    fn most_urgent(&self) -> Option<Move> {
        let state = &self.state;
        let threads = 0..state.events.threads.len();
        let rank = |&id: &EventId| state.events.rank(id);
        let Some(next) = threads.clone().filter_map(|thread| state.next(thread)).min_by_key(rank)
        else {
            return threads
                .filter_map(|thread| state.oldest_buffered(thread))
                .min_by_key(rank)
                .map(Move::flush);
        };
        let oldest = state.oldest_buffered(state.events.thread_of(next));
        Some(oldest.filter(|&store| next - store > PATIENCE).map_or(Move::issue(next), Move::flush))
    }

    /// Before `step` replaces a value that will be written again, runs the threads that will read
    /// it as far as they can go without writing to memory or filling a buffer. That never loses a run.
    fn let_readers_catch_up(&mut self, step: Move) {
        let events = self.state.events;
        let location = events.get(step.event()).location;
        if !events.is_commit(step) || !events.is_repeated(self.state.datum_at(location)) {
            return;
        }
        for thread in 0..events.threads.len() {
            while let Some(next) = self.state.next(thread).map(Move::issue)
                && !events.is_commit(next)
                && self.state.oldest_buffered(thread).is_none_or(|at| next.event() - at <= PATIENCE)
                && !self.obstacle.find(&self.state, &self.conflicts, next)
            {
                self.state.make(next);
            }
        }
    }
}
