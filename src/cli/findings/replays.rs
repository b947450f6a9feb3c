//! What `run` and `check` both show about traced rounds: who is to blame, and the steps.

use serde::Serialize;

use crate::base::text::printable;
use crate::base::{Budget, Verdict};
use crate::check::history::Witness;
use crate::check::replay::{Call, HistoryEvent, Replay, replay};
use crate::jobs::judge::{Replays, Tally};
use crate::model::history::recording::RecordedRound;
use crate::model::history::{History, Values};
use crate::model::machine::Model;
use crate::model::trace::AccessId;

#[derive(Serialize)]
pub(in crate::cli) struct ReplayJson {
    model: &'static str,
    verdict: String,
    accesses: u64,
    /// Those that were replayed. A round that overflows its log, or hangs, is not.
    rounds: u64,
    /// Whose fault a violation is: `algorithm` or `hardware`.
    blame: Option<&'static str>,
}

impl ReplayJson {
    /// `None` if the rounds were not traced.
    pub fn new(tally: &Tally) -> Option<Self> {
        let replays = tally.replays.as_ref()?;
        let blame = match replays.verdict() {
            // x86 never promised SC.
            Verdict::Violation if replays.model != Model::Sc => Some("hardware"),
            Verdict::Ok if replays.model != Model::Pso && tally.verdict() == Verdict::Violation => {
                Some("algorithm")
            }
            _ => None,
        };
        let &Replays { model, accesses, rounds, .. } = replays;
        Some(Self {
            model: model.name(),
            verdict: replays.verdict().answer().to_owned(),
            accesses,
            rounds,
            blame,
        })
    }
}

/// As `legal TSO`.
pub(in crate::cli) fn summary(replays: &Replays) -> String {
    match replays.verdict() {
        Verdict::Ok => format!("legal {}", replays.model),
        Verdict::Violation => format!("outside {}", replays.model),
        Verdict::Inconclusive => "unknown".to_owned(),
    }
}

/// In a few words, if the accesses were illegal.
pub(in crate::cli) fn reason(tally: &Tally) -> Option<String> {
    let replays = tally.replays.as_ref().filter(|replays| replays.illegal.is_some())?;
    Some(match replays.model {
        Model::Sc => "the accesses are not sequentially consistent".to_owned(),
        model => format!("the hardware left {model}"),
    })
}

/// The cycle, if the accesses were illegal. `name` is the subject's or the file's.
pub(in crate::cli) fn illegal(name: &str, tally: &Tally) -> Option<String> {
    let (trace, refutation) = tally.replays.as_ref()?.illegal.as_ref()?;
    Some(format!(
        "In {}, {}: no run of the machine returns the values that were loaded.\n\n{}",
        printable(name),
        reason(tally)?,
        refutation.explain(trace)
    ))
}

/// What a witness's operations did to the buffers and memory, if `round` was traced and is legal
/// under TSO.
pub(in crate::cli) fn steps(
    round: &RecordedRound,
    witness: &Witness,
    budget: Budget,
) -> Option<String> {
    let trace = round.trace.as_ref()?;
    let Ok(Replay::Legal(run)) = replay(trace, Model::Tso, &budget.start()) else { return None };
    let wanted = |access: AccessId| {
        let (number, (inv, _)) = (trace.thread(access.thread).number, trace.window(access));
        let threads = witness.history.threads.iter().filter(|thread| thread.label == number);
        threads.flat_map(|thread| &thread.ops).any(|op| op.inv == inv)
    };
    let table = run.table(trace, wanted, |event| describe(&round.history, event));
    Some(
        table
            + "\n  Hardware does not show flushes: this is one order that fits the values and stamps.",
    )
}

/// As `call write(1, 2)` or `ret read -> (1, 2)`.
pub(in crate::cli) fn describe(history: &History, event: HistoryEvent) -> String {
    let op = |call: Call| &history.threads[call.thread.index()].ops[call.index];
    event.describe(|call| match (event, op(call)) {
        (HistoryEvent::Ret(_), op) if op.result != Values::NONE => {
            format!("{} -> {}", history.call_text(op), history.values_text(op.result))
        }
        (_, op) => history.call_text(op),
    })
}
