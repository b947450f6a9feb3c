//! The part of a run that matters, as a table.

use super::histories::{Call, HistoryEvent, Moment};
use super::run::Run;
use super::table::{Row, Table};
use super::trace::{AccessId, Trace};

/// The most rows in a table. A longer one loses its middle.
const MAX_ROWS: usize = 60;

impl Run {
    /// The steps from the first that concerns a `wanted` access to the last, with the calls and
    /// returns among them. `describe` names an operation.
    pub fn table(
        &self,
        trace: &Trace,
        wanted: impl Fn(AccessId) -> bool,
        describe: impl Fn(Call) -> String,
    ) -> String {
        let wants_call = |call: Call| {
            let mut accesses = trace.thread(call.thread).operations[call.index].accesses.clone();
            accesses.any(|index| wanted(AccessId { thread: call.thread, index: index as u32 }))
        };
        let note = |verb, call: Call| {
            (wants_call(call), (call.thread, Row::Note(format!("{verb} {}", describe(call)))))
        };
        let row = |moment| match moment {
            Moment::Step(step) => {
                let access = trace.access(step.access);
                let flushed = access.action.location().filter(|_| step.flush);
                let row = flushed.map_or(Row::Run(access), Row::Flush);
                Some((wanted(step.access), (step.access.thread, row)))
            }
            Moment::Event(HistoryEvent::Call(call)) => Some(note("call", call)),
            Moment::Event(HistoryEvent::Ret(call)) => Some(note("return", call)),
            Moment::Event(_) => None,
        };
        let moments = self.with_early_flushes(trace).moments(trace);
        let (is_wanted, rows): (Vec<_>, Vec<_>) = moments.into_iter().filter_map(row).unzip();
        let start = is_wanted.iter().position(|&it| it).unwrap_or(0);
        let end = is_wanted.iter().rposition(|&it| it).map_or(0, |last| last + 1);

        let threads: Vec<_> = trace.threads.iter().map(|it| format!("T{}", it.number)).collect();
        let table = Table { model: self.model, threads: &threads, variables: &trace.variables };
        if end - start <= MAX_ROWS {
            return table.render(&rows, start..end);
        }
        let (head, tail) = (start + MAX_ROWS / 3, end - MAX_ROWS / 2);
        format!(
            "{}\n  ... {} more steps ...\n{}",
            table.render(&rows, start..head),
            tail - head,
            table.render(&rows, tail..end)
        )
    }
}
