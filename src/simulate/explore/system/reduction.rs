//! Partial-order and symmetry reduction.
//!
//! Two facts let steps be joined into one move, with no other thread in between.
//!
//! - A store that only enters the buffer commutes with every other step, so it runs at once.
//! - A history only gets harder to explain when a call or the flush of its marker comes later, or
//!   a return or the flush of its marker comes earlier (Burckhardt et al., Lemma 7). So the first
//!   two wait until the step that needs them, and the last two never wait.

use super::{State, Step, System, Turn};
use crate::base::ThreadId;
use crate::model::machine::Model;
use crate::simulate::buffer::Entry;
use crate::simulate::explore::Halt;
use crate::simulate::explore::client::MAX_THREADS;
use crate::simulate::explore::instruction::Instruction;
use crate::simulate::explore::monitor::Event;
use crate::simulate::explore::program::Node;

/// For each thread of a state, which thread it was before the state was made canonical.
pub(in crate::simulate::explore) type Renaming = [ThreadId; MAX_THREADS];

impl System<'_> {
    /// Takes `step` and the steps that are joined to it. Returns false if the reduction leaves
    /// `step` for later.
    pub fn take_joined(&mut self, turn: &mut Turn, step: Step) -> Result<bool, Halt> {
        // A call that stored nothing has two markers side by side. One should go late and the
        // other early, so every moment has to be tried.
        if step == Step::FlushCall && turn.local.buffer.entries().get(1) != Some(&Entry::Return) {
            return Ok(false);
        }
        self.take(turn, step)?;
        if matches!(step, Step::Call { .. }) && self.joined_step(turn).is_none() {
            if !self.may_run(&turn.local) {
                return Ok(false);
            }
            self.take(turn, Step::Run)?;
        }
        if matches!(step, Step::Call { .. } | Step::Run) {
            while let Some(next) = self.joined_step(turn) {
                self.take(turn, next)?;
            }
        }
        while turn.local.buffer.entries().first() == Some(&Entry::Return) {
            self.take(turn, Step::FlushReturn)?;
        }
        Ok(true)
    }

    /// The thread's next step, if nothing is lost by taking it now. A move ends with each failed
    /// attempt, so that it ends at all.
    fn joined_step(&self, turn: &Turn) -> Option<Step> {
        let is_private = match self.program.node(turn.local.at?) {
            Node::Return { .. } => return Some(Step::Return),
            Node::Fail(_) => true,
            Node::Run(Instruction::Store { .. }, _) => self.model != Model::Sc,
            Node::Run(Instruction::Fence(fence), _) => !fence.drains(),
            Node::Run(Instruction::Load(_) | Instruction::Locked(..), _) => false,
        };
        (is_private && !turn.repeated).then_some(Step::Run)
    }

    /// Whether the thread could go straight on with its call, so that switching to another would
    /// preempt it. One that has returned, is spinning or waits for its buffer gives way freely.
    pub fn is_busy(&self, turn: &Turn) -> bool {
        !turn.repeated && self.may_run(&turn.local)
    }

    /// Sorts the threads that are alike, so that states which differ only in who is who become one.
    pub fn canonical(&mut self, state: &mut State) -> Result<Renaming, Halt> {
        let mut renaming = std::array::from_fn(|index| ThreadId(index as u32));
        let alike = self.program.alike.start..self.program.alike.end.min(self.bound.threads);
        for end in alike.clone() {
            for left in (alike.start..end).rev() {
                if state.locals[left] < state.locals[left + 1] {
                    break;
                }
                let swapped = self.swapped(*state, left)?;
                let key = |state: &State| (state.locals[left], state.watch, state.running);
                if key(&swapped) >= key(state) {
                    break;
                }
                *state = swapped;
                renaming.swap(left, left + 1);
            }
        }
        Ok(renaming)
    }

    fn swapped(&mut self, mut state: State, left: usize) -> Result<State, Halt> {
        let pair = [left, left + 1].map(|index| ThreadId(index as u32));
        state.locals.swap(left, left + 1);
        state.watch = self.monitor.observe(state.watch, Event::Swap(pair))?;
        state.running = state.running.map(|it| Event::rename(pair, ThreadId(it.into())).0 as u8);
        Ok(state)
    }
}
