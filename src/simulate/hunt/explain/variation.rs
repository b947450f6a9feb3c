//! Follows decisions that have been edited, as far as they still make sense.
//!
//! Whatever it does is an execution that the program can have, and the machine notes the exact
//! decisions of that.

use super::super::cpu::Permit;
use super::super::decisions::{Action, Decision};
use super::super::end::{End, Failure};
use super::super::engine::{Driver, Manner, Step, StepKind, World};
use super::super::machine::Mode;
use super::super::replay::{apply, permit_up_to};
use super::super::schedule::Timers;
use crate::base::ThreadId;

pub(super) struct Variation<'a> {
    /// Those that are still to come.
    decisions: &'a [Decision],
    timers: Timers,
    /// The virtual work at which it gives up.
    limit: u64,
}

impl<'a> Variation<'a> {
    pub fn new(decisions: &'a [Decision], limit: u64) -> Self {
        Self { decisions, timers: Timers::default(), limit }
    }

    /// Applies the decisions that the current thread has come to, or all of its turn if it is
    /// `blocked`. Returns the thread that a switch names.
    fn catch_up(&mut self, world: &mut World, blocked: bool) -> Option<ThreadId> {
        while let [next, rest @ ..] = self.decisions {
            let position = world.machine.position();
            let is_own = !blocked && next.thread == world.machine.current();
            let is_for_access = matches!(next.action, Action::Delay | Action::Tear);
            if is_own && (next.position > position || next.position == position && is_for_access) {
                break;
            }
            self.decisions = rest;
            match next.action {
                Action::Switch(thread) => return Some(thread),
                // The clock obeys the rules of a search, whatever it did before the edit.
                Action::Expire => self.timers.tend(world, 0, true, false),
                Action::Elapse(_) => {}
                action => _ = apply(world, action),
            }
        }
        None
    }
}

impl Driver for Variation<'_> {
    fn mode(&self) -> Mode {
        Mode::Variation
    }

    fn arrive(&mut self, world: &mut World, step: &Step) -> Result<(), End> {
        if world.kernel.process.clock.work() > self.limit {
            return Err(End::Diverged);
        }
        let (current, mut blocked) = (world.machine.current(), step.kind == StepKind::Blocked);
        let mut next = None;
        while let Some(thread) = self.catch_up(world, blocked) {
            if world.kernel.runnable().next().is_none() {
                self.timers.expire(world, 0);
            }
            // The turn of a thread that cannot run is skipped.
            blocked = !world.kernel.is_runnable(thread);
            if !blocked {
                next = Some(thread);
                break;
            }
        }
        let mut next = next.or(world.kernel.is_runnable(current).then_some(current));
        for _ in 0..1000 {
            next = next.or_else(|| world.kernel.runnable().next());
            match next {
                Some(thread) if thread == current => return Ok(()),
                Some(thread) => {
                    world.machine.switch(thread);
                    return Ok(());
                }
                None if self.timers.expire(world, 0) => {}
                None => return Err(End::Failed(Failure::Deadlock)),
            }
        }
        Err(End::Diverged)
    }

    fn depart(&mut self, _: &mut World) -> Result<(), End> {
        Ok(())
    }

    fn manner(&mut self, world: &mut World, _: &Step) -> Manner {
        let here = (world.machine.current(), world.machine.position());
        while let [next, rest @ ..] = self.decisions
            && (next.thread, next.position) == here
            && matches!(
                next.action,
                Action::Delay | Action::Tear | Action::Drain(_) | Action::Commit(..)
            )
        {
            self.decisions = rest;
            if apply(world, next.action).is_none() {
                return if next.action == Action::Delay { Manner::Delayed } else { Manner::Torn };
            }
        }
        Manner::Plain
    }

    fn permit(&mut self, world: &World) -> Permit {
        permit_up_to(world, self.decisions.first())
    }
}
