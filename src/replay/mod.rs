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
pub(crate) use run::{Run, Step};
use search::Found;
pub(crate) use trace::{
    Access, AccessId, Action, Locked, MAX_ACCESSES, MAX_THREADS, Operation, Thread, Trace, Variable,
};

use crate::machine::Model;

/// Whether a model allows a trace.
#[derive(Clone, Debug)]
pub(crate) enum Replay {
    Legal(Run),
    Illegal(Refutation),
    /// The budget ran out.
    Unknown,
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
pub(crate) fn replay(trace: &Trace, model: Model, budget: &mut dyn Budget) -> Replay {
    let verdict = search::search(trace, model, budget).and_then(|found| match found {
        Found::Run(steps) => {
            let run = Run { model, steps };
            assert!(
                run.explains(trace, budget)?,
                "the search found a run that the machine refuses"
            );
            Ok(Replay::Legal(run))
        }
        Found::Refutation(evidence) => Ok(Replay::Illegal(Refutation { model, evidence })),
    });
    verdict.unwrap_or(Replay::Unknown)
}

/// The model's name in prose.
pub(crate) fn model_name(model: Model) -> &'static str {
    match model {
        Model::Sc => "SC",
        Model::Tso => "TSO",
        Model::Pso => "PSO",
    }
}
