//! Cuts a failing execution down to the fewest delayed stores and switches that it can.

use super::super::decisions::{Action, Decision, Position};
use super::super::end::{End, Failure};
use super::super::machine::Reference;
use super::super::search::{Hunter, Suspect};
use super::cycles::is_missed;
use super::variation::Variation;
use crate::base::{Resources, ThreadId};

/// Keeps the result the same on every machine that is fast enough.
const MOST_TRIES: u32 = 3000;

pub(super) fn shrink(hunter: &mut Hunter, suspect: Suspect, budget: &dyn Resources) -> Suspect {
    let mut shrinker = Shrinker { hunter, best: suspect, budget, tries: 0, limit: u64::MAX };
    // A livelock does not end, so no variation of it does.
    if shrinker.best.failure != Failure::Livelock
        && shrinker.attempt(&shrinker.best.decisions.clone(), true)
    {
        let engine = &shrinker.hunter.engine;
        shrinker.limit = engine.world.kernel.process.clock.work() + engine.work() + 10_000;
        loop {
            let before = cost(&shrinker.best.decisions);
            shrinker.drop_delays();
            shrinker.postpone_delays();
            shrinker.join_turns();
            if cost(&shrinker.best.decisions) == before {
                break;
            }
        }
    }
    shrinker.best
}

struct Shrinker<'a> {
    hunter: &'a mut Hunter,
    best: Suspect,
    budget: &'a dyn Resources,
    tries: u32,
    /// The virtual work beyond which a variation is not worth following.
    limit: u64,
}

fn is_delay(decision: &Decision) -> bool {
    matches!(decision.action, Action::Delay | Action::Tear)
}

fn is_switch(decision: &Decision) -> bool {
    matches!(decision.action, Action::Switch(_))
}

fn cost(decisions: &[Decision]) -> [usize; 2] {
    [is_delay, is_switch].map(|counts| decisions.iter().filter(|it| counts(it)).count())
}

impl Shrinker<'_> {
    fn is_spent(&self) -> bool {
        self.tries >= MOST_TRIES || self.budget.out_of_time()
    }

    /// Keeps what comes of `decisions` if it fails alike and costs less, or with `level` no more.
    fn attempt(&mut self, decisions: &[Decision], level: bool) -> bool {
        self.tries += 1;
        let end =
            self.hunter.engine.execute(&mut Variation::new(decisions, self.limit), self.budget);
        let (new, old) =
            (cost(&self.hunter.engine.world.machine.decisions), cost(&self.best.decisions));
        let better = end == End::Failed(self.best.failure) && (new < old || level && new == old);
        if better {
            self.best = self.hunter.suspect(self.best.failure);
        }
        better
    }

    /// Tries without all the delays, then without each half, and so on down to each one.
    fn drop_delays(&mut self) {
        let mut size = cost(&self.best.decisions)[0];
        while size > 0 {
            let mut first = 0;
            while first < cost(&self.best.decisions)[0] && !self.is_spent() {
                let (mut fewer, mut seen) = (self.best.decisions.clone(), 0);
                fewer.retain(|decision| {
                    seen += usize::from(is_delay(decision));
                    !is_delay(decision) || seen <= first || seen > first + size
                });
                if !self.attempt(&fewer, false) {
                    first += size;
                }
            }
            size = if size == 1 { 0 } else { size.div_ceil(2) };
        }
    }

    /// Tries to put each turn beside its thread's next one, by moving either.
    fn join_turns(&mut self) {
        let mut at = 0;
        while at < cost(&self.best.decisions)[1] && !self.is_spent() {
            let all = self.best.decisions.clone();
            let turns = Vec::from_iter(all.split_inclusive(is_switch));
            let last = all.iter().rev().find_map(|it| match it.action {
                Action::Switch(thread) => Some(thread),
                _ => None,
            });
            // The last turn may have no decision of its own.
            let mut turns = Vec::from_iter(turns.into_iter().map(|turn| (turn[0].thread, turn)));
            if all.last().is_some_and(is_switch) {
                turns.extend(last.map(|thread| (thread, &[][..])));
            }
            let next = (at + 1..turns.len()).find(|&later| turns[later].0 == turns[at].0);
            let (mut earlier, mut later) = (turns.clone(), turns);
            let joined = match next {
                Some(next) => {
                    earlier[at + 1..=next].rotate_right(1);
                    later[at..next].rotate_left(1);
                    self.attempt(&chain(&earlier), false) || self.attempt(&chain(&later), false)
                }
                None => {
                    later.remove(at);
                    self.attempt(&chain(&later), false)
                }
            };
            at += usize::from(!joined);
        }
    }

    /// Moves each delay on to the last of the stores behind it that will still do. A store ahead
    /// of that one merely happened to be first.
    fn postpone_delays(&mut self) {
        let log =
            self.hunter.replay(&self.best, Reference::with_log(), &mut |_, _, _| {}, self.budget);
        let Some(log) = log.ok().and_then(|reference| reference.log) else { return };
        let delays = self.best.decisions.iter().filter(|it| it.action == Action::Delay);
        for delay in Vec::from_iter(delays.copied()) {
            let stores = log.iter().filter(|it| it.stores && it.thread == delay.thread);
            let mut stores = stores.skip_while(|it| it.position < delay.position);
            let Some(first) = stores.next() else { continue };
            let behind = stores.take_while(|it| it.made < first.effective).take(1000);
            let behind = behind.filter(|store| is_missed(&log, store));
            for position in Vec::from_iter(behind.map(|it| it.position.whole())).into_iter().rev() {
                if self.is_spent() {
                    return;
                }
                let moved = with_delay_at(&self.best.decisions, delay, position);
                if moved.is_some_and(|moved| self.attempt(&moved, true)) {
                    break;
                }
            }
        }
    }
}

/// The decisions for turns in this order, each of which ends in a switch to the next.
fn chain(turns: &[(ThreadId, &[Decision])]) -> Vec<Decision> {
    let mut decisions = Vec::new();
    if let Some(&(first, _)) = turns.first().filter(|(thread, _)| *thread != ThreadId(0)) {
        decisions.push(Decision {
            thread: ThreadId(0),
            position: Position(0),
            action: Action::Switch(first),
        });
    }
    for (at, &(thread, turn)) in turns.iter().enumerate() {
        decisions.extend(turn);
        let ending = decisions.pop_if(|last| !turn.is_empty() && is_switch(last));
        if let Some(&(next, _)) = turns.get(at + 1).filter(|(next, _)| *next != thread) {
            // A turn that had no end goes on until its thread waits.
            let position = ending.map_or(Position(u64::MAX), |it| it.position);
            decisions.push(Decision { thread, position, action: Action::Switch(next) });
        }
    }
    decisions
}

fn with_delay_at(
    decisions: &[Decision],
    delay: Decision,
    position: Position,
) -> Option<Vec<Decision>> {
    let (mut moved, from) = (decisions.to_vec(), decisions.iter().position(|it| *it == delay)?);
    moved.remove(from);
    let later =
        moved[from..].iter().position(|it| it.thread == delay.thread && it.position > position);
    moved.insert(later.map_or(moved.len(), |later| from + later), Decision { position, ..delay });
    Some(moved)
}
