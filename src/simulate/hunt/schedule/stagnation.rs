//! Tells threads that are getting nowhere from threads that are merely slow.
//!
//! A probe runs the threads at random with no store delayed, and notes each state of their
//! registers and of each written page. If for long no state is new, the program is going round a
//! closed set of states. A loop that counts, however idly, is never taken for one: it may end.

use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::xxh3_64_with_seed as hash;

use super::super::cpu::X87_BYTES;
use super::super::decisions::{Action, Decision};
use super::super::engine::World;

/// How long the calm must last to be called a livelock, in the scheduler's steps.
const PROOF: u64 = 50_000;
const MOST_STATES: usize = 1 << 20;

pub(super) enum Finding {
    /// Keep probing.
    Unsure,
    /// The probe has ended, and the program is getting on.
    Moving,
    /// Nothing will change before a deadline.
    Waiting,
    /// The decisions so far, but for those of the calm itself.
    Livelock { decisions: usize, release: Decision },
}

struct Probe {
    began: u64,
    /// Pages are compared at the end of each window of so many steps.
    window: u64,
    window_end: u64,
    window_has_news: bool,
    windows_with_news: u32,
    /// Whether the probe began because nothing seemed to happen, and not as a routine.
    suspicious: bool,
    effects: u64,
    calm: Option<Calm>,
}

#[derive(Clone, Copy)]
struct Calm {
    began: u64,
    decisions: usize,
    release: Decision,
    /// The last deadline that was pending then.
    horizon: u64,
}

pub(super) struct Stagnation {
    states: FxHashSet<u64>,
    probe: Option<Probe>,
    /// The next probe begins after so many steps without progress, or else at this step.
    quiet_limit: u64,
    routine_at: u64,
}

impl Stagnation {
    pub fn new() -> Self {
        Self { states: FxHashSet::default(), probe: None, quiet_limit: 256, routine_at: 200_000 }
    }

    pub fn is_probing(&self) -> bool {
        self.probe.is_some()
    }

    /// Begins a probe if one is due, and returns whether it did.
    pub fn begins(&mut self, world: &World, steps: u64, quiet: u64) -> bool {
        let suspicious = quiet >= self.quiet_limit;
        if !suspicious && steps < self.routine_at {
            return false;
        }
        let window = if suspicious { self.quiet_limit / 2 } else { steps / 128 };
        let window = window.max(64 * world.kernel.runnable().count() as u64);
        if !suspicious {
            self.routine_at = 4 * steps;
        }
        if self.states.len() > MOST_STATES / 2 {
            self.states.clear();
        }
        self.probe = Some(Probe {
            began: steps,
            window,
            window_end: steps + window,
            window_has_news: false,
            windows_with_news: 0,
            suspicious,
            effects: world.kernel.process.effects,
            calm: None,
        });
        true
    }

    /// Notes the current thread's state at `pc`. `quiet` is 0 if it seems to have made progress.
    pub fn observe(&mut self, world: &World, pc: u64, steps: u64, quiet: u64) -> Finding {
        let Some(probe) = &mut self.probe else { return Finding::Moving };
        let current = world.machine.current();
        let general = world.kernel.thread(current).registers.general.map(u64::to_le_bytes);
        let is_new =
            self.states.insert(hash(general.as_flattened(), pc << 10 | u64::from(current.0)));
        if is_new && quiet == 0 && probe.suspicious || world.kernel.process.effects != probe.effects
        {
            self.probe = None;
            return Finding::Moving;
        }
        probe.window_has_news |= is_new;
        if steps < probe.window_end && self.states.len() < MOST_STATES {
            return Finding::Unsure;
        }

        probe.window_end = steps + probe.window;
        let in_registers = std::mem::take(&mut probe.window_has_news);
        if in_registers || has_news_elsewhere(&mut self.states, world) {
            (probe.calm, probe.windows_with_news) = (None, probe.windows_with_news + 1);
            if probe.windows_with_news < 6 && self.states.len() < MOST_STATES {
                return Finding::Unsure;
            }
            if probe.suspicious {
                self.quiet_limit *= 8;
            }
            self.probe = None;
            return Finding::Moving;
        }
        let position = world.machine.position();
        let calm = *probe.calm.get_or_insert_with(|| Calm {
            began: steps,
            decisions: world.machine.decisions.len(),
            release: Decision { thread: current, position, action: Action::Release },
            horizon: world.kernel.last_deadline().unwrap_or(0),
        });
        // An outer loop's counter moves once in each round of an inner loop, and that round can
        // be as long as the time for which there was news.
        let lasted = steps - calm.began;
        let clock = &world.kernel.process.clock;
        if lasted < 2 * (calm.began - probe.began) {
            Finding::Unsure
        } else if lasted >= PROOF && clock.now() >= calm.horizon {
            Finding::Livelock { decisions: calm.decisions, release: calm.release }
        } else if clock.next_due().is_some() {
            Finding::Waiting
        } else {
            Finding::Unsure
        }
    }
}

/// Notes the states of the pages, and of the registers that are too large to note at each step.
fn has_news_elsewhere(states: &mut FxHashSet<u64>, world: &World) -> bool {
    let known = states.len();
    states.extend(world.machine.memory.written_pages().map(|(address, page)| hash(page, address)));
    for (id, thread) in world.kernel.alive() {
        let x87 = hash(&thread.registers.x87[32..X87_BYTES], id.0.into());
        states.insert(hash(thread.registers.vector.as_flattened(), x87));
    }
    states.len() > known
}
