//! When deadlines fall due.
//!
//! A timeout that never races the thread that it waits for hides bugs, but one that fires at will
//! fails correct tests. So the clock may run ahead of threads that could run only by as much as a
//! busy host would make it.

use super::super::decisions::Action;
use super::super::engine::World;

/// The most nanoseconds in one execution by which the clock may run ahead to end a timed wait,
/// and to end a sleep.
const LEAD_FOR_TIMEOUTS: u64 = 10_000_000;
const LEAD_FOR_SLEEPS: u64 = 1_000_000;

/// After so many steps with a deadline still far off, the clock is hurried to it.
const PATIENCE: u64 = 300_000;

#[derive(Default)]
pub(crate) struct Timers {
    lead: u64,
    /// The step at which there was last no deadline to wait for.
    since: u64,
    /// Nanoseconds that idle threads owe the clock.
    owed: u64,
    /// Whether the clock has run ahead by more than any host would. A failure then proves nothing.
    pub hurried: bool,
}

impl Timers {
    /// Does what has fallen due. With `race`, that includes a deadline which is near enough.
    #[inline]
    pub fn tend(&mut self, world: &mut World, steps: u64, race: bool, may_hurry: bool) {
        let clock = &world.kernel.process.clock;
        let Some(due) = clock.next_due() else {
            self.since = steps;
            return;
        };
        let ahead = due.at.saturating_sub(clock.now());
        let allowed = if due.is_timeout { LEAD_FOR_TIMEOUTS } else { LEAD_FOR_SLEEPS };
        if ahead == 0 || race && self.lead + ahead <= allowed {
            self.lead += ahead;
        } else if may_hurry && steps - self.since > PATIENCE {
            self.hurried = true;
        } else {
            return;
        }
        self.expire(world, steps);
    }

    /// Goes to the next deadline, however far, and returns whether there was one.
    pub fn expire(&mut self, world: &mut World, steps: u64) -> bool {
        let any = world.kernel.process.clock.next_due().is_some();
        if any {
            self.since = steps;
            world.machine.note(Action::Expire);
            world.kernel.expire();
        }
        any
    }

    /// A thread has given up its turn in vain, which on a busy host takes this long.
    pub fn idle(&mut self, world: &mut World, nanoseconds: u64) {
        self.owed += nanoseconds;
        if self.owed >= 500_000 && world.kernel.process.clock.next_due().is_some() {
            world.machine.note(Action::Elapse(500_000));
            world.kernel.process.clock.skip(500_000);
            self.owed = 0;
        }
    }
}
