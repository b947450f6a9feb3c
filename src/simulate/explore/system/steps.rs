//! The operational semantics: Figure 2 of Burckhardt et al.

use smallvec::SmallVec;
use tsotrace_asm::Fence;

use super::{Local, MAX_BUFFER, State, Step, System, Turn};
use crate::base::ThreadId;
use crate::model::machine::{Location, Model};
use crate::model::object::{Call, Caller};
use crate::model::reply::Reply;
use crate::model::trace::Action;
use crate::simulate::buffer::Entry;
use crate::simulate::explore::Halt;
use crate::simulate::explore::instruction::{Instruction, Line, Update, answer};
use crate::simulate::explore::monitor::{Event, Touch};
use crate::simulate::explore::program::Node;

/// What a thread that is in a call does next.
pub(in crate::simulate::explore) enum Upcoming {
    Run(Action, Line),
    Return(Reply),
    Fail,
}

impl System<'_> {
    /// Every step that `thread` or its buffer may take.
    pub fn steps(&self, state: &State, thread: ThreadId) -> SmallVec<[Step; 8]> {
        let local = self.local(state, thread);
        let mut steps = SmallVec::new();
        match local.at.map(|at| self.program.node(at)) {
            Some(Node::Return { .. }) => steps.push(Step::Return),
            Some(_) => steps.extend(self.may_run(local).then_some(Step::Run)),
            None if usize::from(local.finished) == self.bound.ops => {}
            None => {
                let fresh = self.fresh_value(state, thread, local);
                for (session, choice) in (0..).zip(self.client.menu(thread)) {
                    if local.place == 0 || session == local.session {
                        let calls = choice.requests[usize::from(local.place)].calls(fresh);
                        steps.extend(calls.into_iter().map(|call| Step::Call { session, call }));
                    }
                }
            }
        }
        steps.extend(local.buffer.flushable(self.model).map(Step::Flush));
        steps.extend(match local.buffer.entries().first() {
            Some(Entry::Call) => Some(Step::FlushCall),
            Some(Entry::Return) => Some(Step::FlushReturn),
            _ => None,
        });
        steps
    }

    /// Takes one of the [`steps`](Self::steps). A step that has to wait only for markers flushes
    /// them first.
    pub fn take(&mut self, turn: &mut Turn, step: Step) -> Result<(), Halt> {
        let taken = match step {
            Step::Call { session, call } => self.call(turn, session, call),
            Step::Run => self.run(turn),
            Step::Return => self.leave(turn),
            Step::Flush(location) => self.flush(turn, location),
            Step::FlushCall => {
                turn.local.buffer.flush_marker(Entry::Call);
                self.emit(turn, Event::FlushCall(turn.thread))
            }
            Step::FlushReturn => {
                turn.local.buffer.flush_marker(Entry::Return);
                self.emit(turn, Event::FlushReturn(turn.thread))
            }
        };
        if let Some(log) = &mut self.log {
            log.push((turn.thread, step));
        }
        taken
    }

    /// Whether the thread's buffer holds a call marker. One that is not at the head is flushed
    /// only by a store that overtakes it, but flushing it early never causes a violation.
    pub fn has_call_marker(&self, state: &State, thread: ThreadId) -> bool {
        self.local(state, thread).buffer.entries().contains(&Entry::Call)
    }

    /// What [`Step::Run`] or [`Step::Return`] would do.
    pub fn upcoming(&self, turn: &Turn) -> Option<Upcoming> {
        Some(match *self.program.node(turn.local.at?) {
            Node::Run(instruction, line) => Upcoming::Run(self.effect(turn, instruction), line),
            Node::Return { reply, .. } => Upcoming::Return(reply),
            Node::Fail(_) => Upcoming::Fail,
        })
    }

    pub(super) fn may_run(&self, local: &Local) -> bool {
        match local.at.map(|at| self.program.node(at)) {
            Some(&Node::Run(Instruction::Locked(location, _), _)) => {
                local.buffer.may_lock(self.model, location)
            }
            Some(Node::Run(Instruction::Fence(fence), _)) if fence.drains() => {
                !local.buffer.has_stores()
            }
            node => node.is_some(),
        }
    }

    /// Numbering values in the order of the calls leaves the threads interchangeable. A history
    /// that ignores that order needs numbers that do too.
    fn fresh_value(&self, state: &State, thread: ThreadId, local: &Local) -> u64 {
        if !self.needs.identities {
            return u64::from(state.issued) + 1;
        }
        let call = usize::from(local.finished) * self.client.longest() + usize::from(local.place);
        (call * self.bound.threads + thread.index() + 1) as u64
    }

    fn call(&mut self, turn: &mut Turn, session: u8, call: Call) -> Result<(), Halt> {
        let local = &mut turn.local;
        let requests = &self.client.menu(turn.thread)[usize::from(session)].requests;
        turn.state.issued += u16::from(requests[usize::from(local.place)].takes_value());
        let caller = Caller { thread: turn.thread, token: std::mem::take(&mut local.token) };
        local.at = Some(self.program.start(caller, call)?);
        local.session = session;
        if self.needs.call_markers {
            local.buffer.push(Entry::Call);
        }
        self.emit(turn, Event::Call(turn.thread, call))
    }

    fn run(&mut self, turn: &mut Turn) -> Result<(), Halt> {
        let at = turn.local.at.expect("only a thread in a call runs");
        let instruction = match self.program.node(at) {
            &Node::Run(instruction, _) => instruction,
            Node::Fail(how) => {
                return Err(Halt::Violation(format!("{}'s call {how}", turn.thread)));
            }
            Node::Return { .. } => unreachable!("a return is a step of its own"),
        };
        let action = self.effect(turn, instruction);
        let bit = 1 << turn.thread.index();
        if let Some((location, _)) = action.read() {
            self.coverage.users[location.index()].0 |= bit;
        }
        if let Some((location, _)) = action.written() {
            self.coverage.users[location.index()].1 |= bit;
        }
        match action {
            Action::Load { location, .. } => self.touch(turn, Touch::Load(location))?,
            Action::Store { location, value, .. } if self.model == Model::Sc => {
                turn.state.memory = self.write(turn.state.memory, location, value);
            }
            Action::Store { .. } if turn.local.buffer.entries().len() >= MAX_BUFFER => {
                return Err(Halt::BufferFull);
            }
            Action::Store { location, value, nontemporal } => {
                turn.local.buffer.push(Entry::Store { location, value, nontemporal });
                self.touch(turn, Touch::Store(location))?;
            }
            Action::Locked { location, old, new, .. } => {
                self.pass_markers(turn, None)?;
                turn.state.memory = self.write(turn.state.memory, location, new);
                let fails = matches!(instruction,
                    Instruction::Locked(_, Update::CompareExchange { expected, .. }) if expected != old);
                self.touch(turn, Touch::Locked { location, writes: !fails })?;
            }
            Action::Fence(fence) if fence.drains() => {
                self.pass_markers(turn, None)?;
                self.touch(turn, Touch::Fence)?;
            }
            Action::Fence(Fence::Sfence) => turn.local.buffer.push_barrier(),
            Action::Fence(_) => {}
        }
        let edge = self.program.follow(at, answer(action))?;
        (turn.local.at, turn.repeated) = (Some(edge.to), edge.repeats);
        Ok(())
    }

    fn leave(&mut self, turn: &mut Turn) -> Result<(), Halt> {
        let at = turn.local.at.take().map(|at| self.program.node(at));
        let Some(&Node::Return { reply, token }) = at else {
            unreachable!("only a call that has finished returns");
        };
        self.emit(turn, Event::Return(turn.thread, reply))?;

        let local = &mut turn.local;
        if self.monitor.awaited(turn.state.watch, turn.thread) > local.buffer.return_markers() {
            local.buffer.push(Entry::Return);
        } else {
            local.buffer.forget_call();
        }
        let session = &self.client.menu(turn.thread)[usize::from(local.session)];
        let method = session.requests[usize::from(local.place)].method;
        if !self.coverage.returned.contains(&method) {
            self.coverage.returned.push(method);
        }
        let refused = session.may_be_refused && local.place == 0 && reply.is_refusal();
        (local.token, local.place) = (token, local.place + 1);
        if refused || usize::from(local.place) == session.requests.len() {
            (local.finished, local.session, local.place) = (local.finished + 1, 0, 0);
        }
        Ok(())
    }

    fn flush(&mut self, turn: &mut Turn, location: Location) -> Result<(), Halt> {
        self.pass_markers(turn, Some(location))?;
        let value = turn.local.buffer.flush(location);
        turn.state.memory = self.write(turn.state.memory, location, value);
        self.touch(turn, Touch::Flush(location))
    }

    fn effect(&self, turn: &Turn, instruction: Instruction) -> Action {
        instruction.run(|location| {
            let forwarded = turn.local.buffer.forward(location);
            forwarded.unwrap_or_else(|| self.read(turn.state.memory, location))
        })
    }

    /// Flushes the markers ahead of the oldest store to `location`, or all of them. Only outside
    /// TSO can stores stay behind, and then the return markers that follow them stay too.
    fn pass_markers(&mut self, turn: &mut Turn, location: Option<Location>) -> Result<(), Halt> {
        loop {
            let buffer = &turn.local.buffer;
            let step = match location.map_or(buffer.entries(), |it| buffer.ahead_of(it)) {
                [Entry::Return, ..] => Step::FlushReturn,
                ahead if ahead.contains(&Entry::Call) => Step::FlushCall,
                _ => return Ok(()),
            };
            self.take(turn, step)?;
        }
    }

    fn touch(&mut self, turn: &mut Turn, touch: Touch) -> Result<(), Halt> {
        if self.needs.accesses { self.emit(turn, Event::Touch(turn.thread, touch)) } else { Ok(()) }
    }

    fn emit(&mut self, turn: &mut Turn, event: Event) -> Result<(), Halt> {
        turn.state.watch = self.monitor.observe(turn.state.watch, event)?;
        Ok(())
    }
}
