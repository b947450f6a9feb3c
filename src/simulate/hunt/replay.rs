//! Repeats an execution from its decisions.

use super::cpu::{Permit, Watch};
use super::decisions::{Action, Decision};
use super::end::{End, Failure};
use super::engine::{Driver, Manner, Step, StepKind, World};
use super::machine::Mode;
use super::schedule::{Scheduler, TICK};
use crate::model::machine::Model;

pub(super) struct Replay<'a> {
    /// Those that are still to come.
    decisions: &'a [Decision],
    /// What takes over in a livelock.
    released: Option<Scheduler>,
    watcher: Watcher<'a>,
}

/// Is told of each step that a replay comes to, but for accesses to private lines.
pub(super) type Watcher<'a> = &'a mut dyn FnMut(&World, &Step);

impl<'a> Replay<'a> {
    pub fn new(decisions: &'a [Decision], watcher: Watcher<'a>) -> Self {
        Self { decisions, released: None, watcher }
    }

    pub fn is_finished(&self) -> bool {
        self.decisions.is_empty()
    }

    /// The next decision's action, if it is for the step at hand.
    fn due(&self, world: &World) -> Result<Option<Action>, End> {
        let Some(next) = self.decisions.first() else { return Ok(None) };
        let position = world.machine.position();
        if next.thread != world.machine.current() || next.position < position {
            return Err(End::Diverged);
        }
        Ok((next.position == position).then_some(next.action))
    }

    /// Applies the decisions that are due, up to one that needs more than the world to apply.
    fn catch_up(&mut self, world: &mut World) -> Result<Option<Action>, End> {
        while let Some(action) = self.due(world)? {
            match apply(world, action) {
                Some(true) => self.decisions = &self.decisions[1..],
                Some(false) => return Err(End::Diverged),
                None => return Ok(Some(action)),
            }
        }
        Ok(None)
    }
}

/// Does an action on buffers or on the clock, and returns whether it could. Leaves the others.
pub(super) fn apply(world: &mut World, action: Action) -> Option<bool> {
    let World { machine, kernel, .. } = world;
    match action {
        Action::Commit(thread, store) => return Some(machine.commit_at(thread, store)),
        Action::Drain(thread) => machine.drain(thread),
        Action::Expire if kernel.process.clock.next_due().is_none() => return Some(false),
        Action::Expire => {
            machine.note(action);
            kernel.expire();
        }
        Action::Elapse(nanoseconds) => {
            machine.note(action);
            kernel.process.clock.skip(nanoseconds);
        }
        Action::Switch(_) | Action::Delay | Action::Tear | Action::Release => return None,
    }
    Some(true)
}

/// Lets the current thread run at full speed up to the block of the `next` decision.
pub(super) fn permit_up_to(world: &World, next: Option<&Decision>) -> Permit {
    let current = world.machine.current();
    let blocks = world.kernel.thread(current).blocks;
    let ahead = next.map_or(TICK, |next| next.position.blocks().saturating_sub(blocks));
    let watch =
        if ahead == 0 || world.machine.holds_stores(current) { Watch::All } else { Watch::Shared };
    Permit { watch, locked: false, fuel: ahead.clamp(1, TICK) }
}

impl Driver for Replay<'_> {
    fn mode(&self) -> Mode {
        Mode::Replay
    }

    fn arrive(&mut self, world: &mut World, step: &Step) -> Result<(), End> {
        (self.watcher)(world, step);
        if let Some(scheduler) = &mut self.released {
            return scheduler.arrive(world, step);
        }
        match self.catch_up(world)? {
            Some(Action::Switch(thread)) if world.kernel.is_runnable(thread) => {
                self.decisions = &self.decisions[1..];
                world.machine.switch(thread);
            }
            Some(Action::Release) => {
                self.decisions = &self.decisions[1..];
                world.machine.drain_all();
                return self.released.insert(Scheduler::new(Model::Sc)).arrive(world, step);
            }
            _ if step.kind == StepKind::Blocked
                && !world.kernel.is_runnable(world.machine.current()) =>
            {
                let can_go_on = world.kernel.runnable().next().is_some()
                    || world.kernel.process.clock.next_due().is_some();
                return Err(if can_go_on { End::Diverged } else { End::Failed(Failure::Deadlock) });
            }
            _ => {}
        }
        Ok(())
    }

    fn depart(&mut self, world: &mut World) -> Result<(), End> {
        match &mut self.released {
            Some(scheduler) => scheduler.depart(world),
            None => self.catch_up(world).map(drop),
        }
    }

    fn manner(&mut self, world: &mut World, _: &Step) -> Manner {
        let manner = match self.due(world) {
            Ok(Some(Action::Delay)) => Manner::Delayed,
            Ok(Some(Action::Tear)) => Manner::Torn,
            _ => return Manner::Plain,
        };
        self.decisions = &self.decisions[1..];
        manner
    }

    fn permit(&mut self, world: &World) -> Permit {
        match &mut self.released {
            Some(scheduler) => Permit { watch: Watch::Shared, ..scheduler.permit(world) },
            None => permit_up_to(world, self.decisions.first()),
        }
    }
}
