//! What replay has said about the accesses of a series of rounds.

use crate::base::{Budget, Shortage, Ticks, Verdict};
use crate::check::replay::{Refutation, Replay, replay};
use crate::model::machine::Model;
use crate::model::trace::Trace;

/// What replay says about one round.
pub(super) struct Replayed {
    accesses: u64,
    /// The refutation, if the round is illegal.
    outcome: Result<Option<Refutation>, Shortage>,
}

impl Replayed {
    pub fn of(trace: &Trace, model: Model, budget: Budget) -> Self {
        let outcome = replay(trace, model, &budget.start()).map(|replay| match replay {
            Replay::Legal(_) => None,
            Replay::Illegal(refutation) => Some(refutation),
        });
        Self { accesses: trace.access_count() as u64, outcome }
    }

    pub fn is_illegal(&self) -> bool {
        matches!(self.outcome, Ok(Some(_)))
    }

    pub fn ran_out(&self) -> bool {
        self.outcome.is_err()
    }
}

/// How the traced rounds so far stand under one model.
#[derive(Clone, Debug)]
pub(crate) struct Replays {
    pub model: Model,
    pub rounds: u64,
    /// A spin counts once for each value that it saw.
    pub accesses: u64,
    /// The first round that the model forbids.
    pub illegal: Option<(Trace, Refutation)>,
    /// The budget that some round ran out of.
    pub shortage: Option<Shortage>,
}

impl Replays {
    pub fn new(model: Model) -> Self {
        Self { model, rounds: 0, accesses: 0, illegal: None, shortage: None }
    }

    /// A traced run in which no round was replayed has shown nothing.
    pub fn verdict(&self) -> Verdict {
        match (&self.illegal, self.shortage) {
            (Some(_), _) => Verdict::Violation,
            (None, None) if self.rounds > 0 => Verdict::Ok,
            (None, _) => Verdict::Inconclusive,
        }
    }

    /// Counts a round. `trace` is needed only if it is illegal.
    pub(super) fn add(&mut self, replayed: Replayed, trace: Option<&Trace>) {
        self.rounds += 1;
        self.accesses += replayed.accesses;
        self.note(replayed, trace);
    }

    /// Withdraws a violation that a larger skew excuses.
    pub(super) fn widen_skew(&mut self, skew: Ticks, budget: Budget) {
        if let Some((trace, _)) = self.illegal.take_if(|(trace, _)| trace.skew < skew) {
            let trace = Trace { skew, ..trace };
            self.note(Replayed::of(&trace, self.model, budget), Some(&trace));
        }
    }

    fn note(&mut self, replayed: Replayed, trace: Option<&Trace>) {
        match replayed.outcome {
            Ok(Some(refutation)) if self.illegal.is_none() => {
                self.illegal = trace.map(|trace| (trace.clone(), refutation));
            }
            Ok(_) => {}
            Err(shortage) => _ = self.shortage.get_or_insert(shortage),
        }
    }
}
