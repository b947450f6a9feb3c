//! Breadth-first search of a [`System`], in rounds of one more preemption each.

use super::system::{Renaming, Schedule, State, Step, System};
use super::{Halt, Interned, Settings};
use crate::base::{Resources, Shortage, ThreadId};

/// What a stored state costs, with its hash, its parent, its slot and room to grow.
const STATE_BYTES: usize = 2 * size_of::<State>() + 16;

#[derive(Debug)]
pub(super) enum End {
    /// Every state was visited.
    Exhausted,
    /// Some states need more preemptions than allowed.
    Bounded,
    /// Some executions were cut off at a full buffer.
    Overflowed,
    Short(Shortage),
    Violation(Schedule),
}

/// Also returns the number of states. Only a refusal or asymmetry comes back as a [`Halt`].
pub(super) fn search(
    system: &mut System<'_>,
    settings: Settings,
    budget: &dyn Resources,
    progress: &dyn Fn(u64),
) -> Result<(End, u64), Halt> {
    let seen = [system.start()].into_iter().collect();
    let mut search = Search {
        system,
        settings,
        budget,
        progress,
        seen,
        parents: vec![0],
        at: (0, None),
        full: false,
    };
    let end = match search.run() {
        Ok(_) if search.full => End::Overflowed,
        Ok(end) => end,
        Err(Halt::Violation(_)) => End::Violation(search.schedule()),
        Err(Halt::Short(of)) => End::Short(of),
        Err(halt) => return Err(halt),
    };
    Ok((end, search.seen.len() as u64))
}

type Move = (ThreadId, Step);

struct Search<'s, 'a> {
    system: &'s mut System<'a>,
    settings: Settings,
    budget: &'s dyn Resources,
    progress: &'s dyn Fn(u64),
    /// In the order found, so the states past a cursor are also the queue.
    seen: Interned<State>,
    parents: Vec<u32>,
    /// The state being expanded, and the move being tried from it.
    at: (usize, Option<Move>),
    /// A buffer has overflowed.
    full: bool,
}

impl Search<'_, '_> {
    /// A state is first found in the round of the fewest preemptions that reach it, so it never
    /// has to be expanded again.
    fn run(&mut self) -> Result<End, Halt> {
        let (mut round, mut cursor, mut preemptions) = (0, 0, 0);
        loop {
            while let Some(&state) = self.seen.get_index(cursor) {
                self.at = (cursor, None);
                self.system.check_standstill(&state)?;
                self.expand(cursor, false)?;
                cursor += 1;
            }
            let Some(limit) = self.settings.preemptions else { return Ok(End::Exhausted) };
            for index in round..cursor {
                let expanded = self.expand(index, true);
                let goes_on =
                    matches!(expanded, Err(Halt::Violation(_))) || self.seen.len() > cursor;
                if preemptions == limit && goes_on {
                    self.seen.truncate(cursor);
                    return Ok(End::Bounded);
                }
                expanded?;
            }
            if self.seen.len() == cursor {
                return Ok(End::Exhausted);
            }
            (round, preemptions) = (cursor, preemptions + 1);
        }
    }

    /// Tries either the moves that preempt a thread, or those that do not.
    fn expand(&mut self, index: usize, preempting: bool) -> Result<(), Halt> {
        if index.is_multiple_of(64) {
            let full = self.seen.len() > (u32::MAX / 2) as usize;
            let bytes = self.seen.len() * STATE_BYTES + self.system.bytes();
            self.budget.spend(if full { usize::MAX } else { bytes })?;
            (self.progress)(self.seen.len() as u64);
        }
        let state = self.seen[index];
        for thread in self.system.threads() {
            let interrupts = state.running.is_some_and(|it| usize::from(it) != thread.index());
            if preempting && !interrupts {
                continue;
            }
            for step in self.system.steps(&state, thread) {
                if preempting != (interrupts && is_the_threads_own(step)) {
                    continue;
                }
                self.at = (index, Some((thread, step)));
                match self.successor(state, (thread, step)) {
                    Ok(Some((next, _))) if self.seen.insert(next) => {
                        self.parents.push(index as u32)
                    }
                    Ok(_) => {}
                    Err(Halt::BufferFull) => self.full = true,
                    Err(halt) => return Err(halt),
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn successor(
        &mut self,
        state: State,
        (thread, step): Move,
    ) -> Result<Option<(State, Renaming)>, Halt> {
        let mut turn = self.system.begin(state, thread);
        if !self.settings.reduce {
            self.system.take(&mut turn, step)?;
        } else if !self.system.take_joined(&mut turn, step)? {
            return Ok(None);
        }
        let counts = self.settings.preemptions.is_some() && is_the_threads_own(step);
        let running = counts.then(|| self.system.is_busy(&turn).then_some(thread.0 as u8));
        let mut next = self.system.end(turn);
        next.running = running.unwrap_or(next.running);
        let renaming = self.system.canonical(&mut next)?;
        Ok(Some((next, renaming)))
    }

    /// The steps from the start to the violation at `self.at`. Only parents are stored, so each
    /// move is found again, and the renamings of threads are undone on the way.
    fn schedule(&mut self) -> Schedule {
        let (last, failing) = self.at;
        let parent = |&index: &usize| (index > 0).then(|| self.parents[index] as usize);
        let mut path: Vec<_> = std::iter::successors(Some(last), parent).collect();
        path.reverse();
        let mut names: Renaming = std::array::from_fn(|index| ThreadId(index as u32));
        let mut schedule = Schedule::new();
        for pair in path.windows(2) {
            let (steps, renaming) = self.find_move(self.seen[pair[0]], self.seen[pair[1]]);
            schedule.extend(steps.into_iter().map(|(thread, step)| (names[thread.index()], step)));
            names = renaming.map(|before| names[before.index()]);
        }
        if let Some(failing) = failing {
            let (steps, _) = self.logged(self.seen[last], failing);
            schedule.extend(steps.into_iter().map(|(thread, step)| (names[thread.index()], step)));
        }
        schedule
    }

    fn find_move(&mut self, from: State, to: State) -> (Schedule, Renaming) {
        for thread in self.system.threads() {
            for step in self.system.steps(&from, thread) {
                match self.logged(from, (thread, step)) {
                    (steps, Some((next, renaming))) if next == to => return (steps, renaming),
                    _ => {}
                }
            }
        }
        unreachable!("some move leads from a state's parent to it")
    }

    fn logged(&mut self, state: State, chosen: Move) -> (Schedule, Option<(State, Renaming)>) {
        self.system.log = Some(Schedule::new());
        let next = self.successor(state, chosen).ok().flatten();
        (self.system.log.take().unwrap_or_default(), next)
    }
}

/// A buffer flushes whenever it likes, whichever thread is running.
fn is_the_threads_own(step: Step) -> bool {
    matches!(step, Step::Call { .. } | Step::Run | Step::Return)
}
