//! Replays every load, store and fence of a trace on the store-buffer machine.
//!
//! [`replay`] searches for a run of the machine that returns the trace's values. Each answer is
//! checked by code that the search does not share: a run is taken again on
//! [`Machine`](crate::model::machine::Machine), and a refutation is explained as a cycle by [`axioms`].

pub(crate) mod axe;
mod axioms;
mod cycle;
mod histories;
mod schedule;
mod search;
pub(crate) mod table;
#[cfg(test)]
mod tests;
mod witness;

pub(crate) use cycle::Refutation;
pub(crate) use histories::{Call, HistoryEvent};
pub(crate) use schedule::Schedule;
use search::Found;

use crate::base::{Resources, Shortage};
use crate::model::machine::Model;
use crate::model::trace::Trace;

/// Whether a model allows a trace.
#[derive(Clone, Debug)]
pub(crate) enum Replay {
    Legal(Schedule),
    Illegal(Refutation),
}

/// Decides whether some run of the `model` machine keeps to the trace's stamps and returns its
/// values.
pub(crate) fn replay(
    trace: &Trace,
    model: Model,
    budget: &dyn Resources,
) -> Result<Replay, Shortage> {
    match search::search(trace, model, budget)? {
        Found::Schedule(steps) => {
            let run = Schedule { model, steps };
            assert!(run.explains(trace, budget)?, "the machine refuses the run that was found");
            Ok(Replay::Legal(run))
        }
        Found::Refutation(evidence) => Ok(Replay::Illegal(Refutation { model, evidence })),
    }
}
