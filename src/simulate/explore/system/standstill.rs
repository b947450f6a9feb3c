//! States in which an execution may end: at rest, or with calls that wait for ever.

use rustc_hash::FxHashSet;
use smallvec::{SmallVec, smallvec};

use super::{State, System};
use crate::simulate::buffer::Entry;
use crate::simulate::explore::Halt;
use crate::simulate::explore::client::MAX_THREADS;
use crate::simulate::explore::instruction::answer;
use crate::simulate::explore::monitor::Event;
use crate::simulate::explore::program::{Node, NodeId};

type Callers = SmallVec<[NodeId; MAX_THREADS]>;

/// A spin that goes through more states than this is taken to be getting somewhere.
const MAX_SPIN: usize = 4096;

impl System<'_> {
    /// Tells the monitor if nothing more has to happen: the buffers are empty, no call that is
    /// running can return, and the other threads are between sessions, where they may stop.
    pub fn check_standstill(&mut self, state: &State) -> Result<(), Halt> {
        let mut callers = Callers::new();
        for thread in self.threads() {
            let local = self.local(state, thread);
            match (local.at, local.buffer.entries()) {
                (Some(at), [] | [Entry::Call]) => callers.push(at),
                (None, []) if local.place == 0 => {}
                _ => return Ok(()),
            }
        }
        for &caller in &callers {
            let key = (caller, state.memory);
            let returns = match self.returns_alone.get(&key) {
                Some(&known) => known,
                None => {
                    let returns = self.any_returns(smallvec![caller], state.memory)?;
                    *self.returns_alone.entry(key).or_insert(returns)
                }
            };
            if returns {
                return Ok(());
            }
        }
        let event = match callers.len() {
            0 => Event::Rest,
            2.. if self.any_returns(callers, state.memory)? => return Ok(()),
            _ => Event::Stuck,
        };
        self.monitor.observe(state.watch, event).map(drop)
    }

    /// Whether one of the calls can end when they run by themselves and each store is flushed at
    /// once. If none can, that is a fair execution in which they all spin for ever.
    fn any_returns(&mut self, callers: Callers, memory: u32) -> Result<bool, Halt> {
        let mut seen = FxHashSet::default();
        let mut open = vec![(callers, memory)];
        while let Some((callers, memory)) = open.pop() {
            if !seen.insert((callers.clone(), memory)) {
                continue;
            }
            for (index, &at) in callers.iter().enumerate() {
                let (&Node::Run(instruction, _), ..MAX_SPIN) = (self.program.node(at), seen.len())
                else {
                    return Ok(true);
                };
                let action = instruction.run(|location| self.read(memory, location));
                let written = action.written();
                let memory = written.map_or(memory, |(at, value)| self.write(memory, at, value));
                let mut callers = callers.clone();
                callers[index] = self.program.follow(at, answer(action))?.to;
                open.push((callers, memory));
            }
        }
        Ok(false)
    }
}
