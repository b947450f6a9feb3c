//! A run of the machine, and the check that it explains a trace.

use rustc_hash::FxHashMap;

use crate::base::{Resources, Shortage};
use crate::base::{ThreadId, Ticks};
use crate::model::machine::{Location, Machine, Model};
use crate::model::trace::{AccessId, Action, Trace};

/// A thread runs an instruction, or flushes the store that the instruction buffered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Step {
    pub access: AccessId,
    pub flush: bool,
}

/// Steps that take the machine from a trace's initial memory, through all of its accesses, to
/// empty buffers. Other runs may explain the trace equally well.
#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    pub model: Model,
    pub steps: Vec<Step>,
}

impl Schedule {
    /// Takes the steps on the shared machine, which has no code in common with the search, and
    /// says whether each was allowed, kept to its stamps and gave the trace's value.
    pub(super) fn explains(&self, trace: &Trace, budget: &dyn Resources) -> Result<bool, Shortage> {
        let mut checker = Checker {
            trace,
            machine: Machine::new(self.model, trace.threads.len() + 1, trace.initial_memory()),
            threads: vec![Progress::default(); trace.threads.len() + 1],
            now: Ticks::ZERO,
        };
        // The machine scans its buffers, so a run with enormous ones is slow.
        for steps in self.steps.chunks(1 << 10) {
            budget.spend(0)?;
            if !steps.iter().all(|&step| checker.take(step)) {
                return Ok(false);
            }
        }
        Ok(checker.is_finished())
    }

    /// The same run with each flush as early as it can be, so that a store stays in its buffer
    /// only while another thread still uses what it will replace, or an older store is held up.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub fn with_early_flushes(&self, trace: &Trace) -> Self {
        // A step's slot is its index, or for a flush the slot of the step that it has to follow.
        let mut issued = FxHashMap::default();
        let mut flushed = vec![0; trace.threads.len()];
        let mut uses: FxHashMap<Location, FxHashMap<ThreadId, usize>> = FxHashMap::default();
        let mut slots = Vec::with_capacity(self.steps.len());
        for (mut slot, &step) in self.steps.iter().enumerate() {
            let (thread, action) = (step.access.thread, trace.access(step.access).action);
            let is_buffered = matches!(action, Action::Store { .. }) && self.model != Model::Sc;
            if is_buffered && !step.flush {
                issued.insert(step.access, slot);
            } else if let Some(location) = action.location() {
                let uses = uses.entry(location).or_default();
                if let Some(issue) = issued.remove(&step.access) {
                    let others = uses.iter().filter(|&(&user, _)| user != thread);
                    let ahead = &mut flushed[thread.index()];
                    slot = others.map(|(_, &slot)| slot).fold(issue.max(*ahead), usize::max);
                    *ahead = slot;
                }
                let last_use = uses.entry(thread).or_default();
                *last_use = slot.max(*last_use);
            }
            slots.push((slot, step));
        }
        slots.sort_by_key(|&(slot, _)| slot);
        Self { model: self.model, steps: slots.into_iter().map(|(_, step)| step).collect() }
    }
}

#[derive(Clone, Copy, Default)]
struct Progress {
    accesses: usize,
    /// The operation that made the last access.
    operation: usize,
}

struct Checker<'a> {
    trace: &'a Trace,
    machine: Machine,
    threads: Vec<Progress>,
    /// The latest `inv` of any access so far.
    now: Ticks,
}

impl Checker<'_> {
    fn take(&mut self, Step { access, flush }: Step) -> bool {
        let thread = access.thread;
        let action = self.trace.access(access).action;
        if self.trace.is_final(access) {
            // Nothing writes the location later, so `is_finished` can judge it.
            return true;
        }
        if !flush && !self.is_next(access) {
            return false;
        }
        match action {
            Action::Store { location, value, .. } if flush => {
                self.machine.flush(thread, location) == Some(value)
            }
            _ => !flush && self.machine.run(thread, action),
        }
    }

    /// Whether program order and the stamps let `access` run now.
    fn is_next(&mut self, access: AccessId) -> bool {
        let progress = &mut self.threads[access.thread.index()];
        if access.index as usize != progress.accesses {
            return false;
        }
        progress.accesses += 1;
        let operations = &self.trace.thread(access.thread).operations;
        while let Some(call) = operations.get(progress.operation) {
            if call.accesses.contains(&(access.index as usize)) {
                self.now = self.now.max(call.inv);
                return self.now <= call.ret + self.trace.skew;
            }
            progress.operation += 1;
        }
        true
    }

    fn is_finished(&self) -> bool {
        let mut threads = self.trace.all_threads().take(self.trace.threads.len());
        let mut finals = self.trace.finals.accesses.iter().filter_map(|load| load.action.read());
        threads.all(|(thread, part)| {
            self.threads[thread.index()].accesses == part.accesses.len()
                && self.machine.is_drained(thread)
        }) && finals.all(|(location, value)| self.machine.memory()[location.index()] == value)
    }
}
