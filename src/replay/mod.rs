//! Replays every load, store and fence of a trace on the store-buffer machine.
//!
//! [`replay`] searches for a run of the machine that returns the trace's values. Each answer is
//! checked by code that the search does not share: a run is taken again on
//! [`Machine`](crate::machine::Machine), and a refutation is explained as a cycle by [`axioms`].

pub(crate) mod axe;
mod axioms;
mod cycle;
mod histories;
mod run;
mod search;
pub(crate) mod table;
#[cfg(test)]
mod tests;
mod trace;
mod witness;

pub(crate) use cycle::Refutation;
pub(crate) use histories::{Call, HistoryEvent};
pub(crate) use run::Run;
use search::Found;
pub(crate) use trace::{Access, AccessId, Action, Locked, MAX_THREADS, Thread, Trace, Variable};

use crate::machine::Model;

/// Whether a model allows a trace.
#[derive(Clone, Debug)]
pub(crate) enum Replay {
    Legal(Run),
    Illegal(Refutation),
}

/// A search has used all that it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Exhausted;

/// Decides when a search gives up.
pub(crate) trait Budget {
    /// Called now and then, with the memory that the search holds beyond its index of the trace.
    fn spend(&mut self, bytes: usize) -> Result<(), Exhausted>;
}

/// A number of calls.
impl Budget for u64 {
    fn spend(&mut self, _bytes: usize) -> Result<(), Exhausted> {
        *self = self.checked_sub(1).ok_or(Exhausted)?;
        Ok(())
    }
}

/// Decides whether some run of the `model` machine keeps to the trace's stamps and returns its
/// values.
pub(crate) fn replay(
    trace: &Trace,
    model: Model,
    budget: &mut dyn Budget,
) -> Result<Replay, Exhausted> {
    match search::search(trace, model, budget)? {
        Found::Run(steps) => {
            let run = Run { model, steps };
            assert!(run.explains(trace, budget)?, "the machine refuses the run that was found");
            Ok(Replay::Legal(run))
        }
        Found::Refutation(evidence) => Ok(Replay::Illegal(Refutation { model, evidence })),
    }
}
