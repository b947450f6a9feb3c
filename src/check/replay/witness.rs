//! The part of a run that matters, as a table.

use super::histories::{Call, HistoryEvent, Moment};
use super::schedule::Schedule;
use super::table::{Row, Table};
use crate::model::trace::{AccessId, Trace};

/// The most rows in a table. A longer one loses its middle.
const MAX_ROWS: usize = 60;

impl Schedule {
    /// The steps of the `wanted` accesses, with the calls and returns of their operations.
    /// `describe` words those.
    pub fn table(
        &self,
        trace: &Trace,
        wanted: impl Fn(AccessId) -> bool,
        describe: impl Fn(HistoryEvent) -> String,
    ) -> String {
        let wants_call = |call: Call| {
            let mut accesses = trace.thread(call.thread).operations[call.index].accesses.clone();
            accesses.any(|index| wanted(AccessId { thread: call.thread, index: index as u32 }))
        };
        let row = |moment| match moment {
            Moment::Step(step) => {
                let access = trace.access(step.access);
                let flushed = access.action.location().filter(|_| step.flush);
                let row = flushed.map_or(Row::Run(access), Row::Flush);
                Some((wanted(step.access), (step.access.thread, row)))
            }
            Moment::Event(event @ (HistoryEvent::Call(call) | HistoryEvent::Ret(call))) => {
                Some((wants_call(call), (call.thread, Row::Note(describe(event)))))
            }
            Moment::Event(_) => None,
        };
        let moments = self.with_early_flushes(trace).moments(trace);
        let (is_wanted, rows): (Vec<_>, Vec<_>) = moments.into_iter().filter_map(row).unzip();
        let mut shown: Vec<_> = (0..rows.len()).filter(|&index| is_wanted[index]).collect();
        if let Some(excess) = shown.len().checked_sub(MAX_ROWS) {
            shown.drain(MAX_ROWS / 3..MAX_ROWS / 3 + excess);
        }

        let threads: Vec<_> = trace.threads.iter().map(|it| format!("T{}", it.number)).collect();
        let table = Table { model: self.model, threads: &threads, variables: &trace.variables };
        let has_gaps = shown.windows(2).any(|pair| pair[0] + 1 < pair[1]);
        table.render(&rows, shown)
            + if has_gaps { "\n  Where the numbers jump, other steps are left out." } else { "" }
    }
}
