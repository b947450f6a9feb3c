//! A run of the machine as a table of instruction, buffers and memory.
//!
//! The table needs only names and steps. It takes the steps on the shared machine to find what
//! the buffers and memory hold.

use std::collections::BTreeSet;
use std::ops::Range;

use super::trace::{Access, Action, Variable};
use crate::machine::{Location, Machine, Model};
use crate::report::printable;
use crate::units::ThreadId;

/// With more variables than this in play, a row shows only the one that it touches.
const MAX_VARIABLES: usize = 6;
/// A longer buffer is shown by its two ends.
const MAX_STORES: usize = 4;

/// What a thread does in one row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Row {
    Run(Access),
    /// Its oldest buffered store to this location reaches memory.
    Flush(Location),
    /// Something that the machine does not see, such as a call.
    Note(String),
}

pub(crate) struct Table<'a> {
    pub model: Model,
    /// Indexed by [`ThreadId`].
    pub threads: &'a [String],
    /// Indexed by [`Location`].
    pub variables: &'a [Variable],
}

impl Table<'_> {
    /// Runs `rows` from the initial state, and draws those in `shown` with the state after each.
    /// Buffers that stay empty and variables that stay untouched are left out.
    pub fn render(&self, rows: &[(ThreadId, Row)], shown: Range<usize>) -> String {
        let memory = self.variables.iter().map(|variable| variable.initial).collect();
        let mut machine = Machine::new(self.model, self.threads.len(), memory);
        for (thread, row) in &rows[..shown.start] {
            self.take(&mut machine, *thread, row);
        }
        let rows = &rows[shown.clone()];

        let buffers = |thread: &ThreadId| {
            let stores = |(by, row): &(ThreadId, Row)| {
                by == thread && matches!(row, Row::Run(Access { action: Action::Store { .. }, .. }))
            };
            !machine.is_drained(*thread) || self.model != Model::Sc && rows.iter().any(stores)
        };
        let buffering: Vec<_> =
            (0..self.threads.len() as u32).map(ThreadId).filter(buffers).collect();
        let touched: BTreeSet<_> = rows.iter().filter_map(|(_, row)| row.location()).collect();
        let state = |machine: &Machine, focus: Option<Location>| {
            let visible =
                touched.iter().filter(|&&it| touched.len() <= MAX_VARIABLES || Some(it) == focus);
            let memory: Vec<_> =
                visible.map(|&it| self.cell(it, machine.memory()[it.index()])).collect();
            let buffers = buffering.iter().map(|&thread| self.buffer(machine, thread));
            buffers.chain([memory.join(" ")]).collect::<Vec<_>>()
        };

        let mut heading = vec!["step".into(), "thread".into(), "instruction".into()];
        heading.extend(buffering.iter().map(|it| format!("{} buffer", self.threads[it.index()])));
        heading.push("memory".into());
        let mut lines = vec![heading, [vec![String::new(); 3], state(&machine, None)].concat()];
        for (number, (thread, row)) in (shown.start + 1..).zip(rows) {
            let instruction = self.take(&mut machine, *thread, row);
            let start = vec![number.to_string(), self.threads[thread.index()].clone(), instruction];
            lines.push([start, state(&machine, row.location())].concat());
        }
        columns(&lines)
    }

    /// Takes one step, and says what it was.
    fn take(&self, machine: &mut Machine, thread: ThreadId, row: &Row) -> String {
        let access = match row {
            Row::Run(access) => access,
            Row::Note(text) => return text.clone(),
            Row::Flush(location) => {
                let value = machine.flush(thread, *location).expect("the run is legal");
                return format!("flush {} := {value}", self.variables[location.index()].name);
            }
        };
        let mut text = access.display(self.variables).to_string();
        match access.action {
            Action::Store { location, value, .. } => machine.store(thread, location, value),
            Action::Locked { location, new, .. } => _ = machine.exchange(thread, location, new),
            Action::Load { location, value } => {
                let holds = |other: ThreadId| {
                    let mut stores = machine.buffer(other).iter();
                    stores
                        .any(|it| it.location == location && (other == thread || it.value != value))
                };
                if holds(thread) {
                    text += ", forwarded";
                } else if (0..self.threads.len() as u32).map(ThreadId).any(holds) {
                    text += ", stale";
                }
            }
            Action::Fence(_) => {}
        }
        text
    }

    /// Oldest store first.
    fn buffer(&self, machine: &Machine, thread: ThreadId) -> String {
        let stores = machine.buffer(thread).iter();
        let mut cells: Vec<_> =
            stores.map(|store| self.cell(store.location, store.value)).collect();
        if cells.len() > MAX_STORES {
            let hidden = 2..cells.len() - 1;
            cells.splice(hidden.clone(), [format!("({} more)", hidden.len())]);
        }
        if cells.is_empty() { "-".into() } else { cells.join(" ") }
    }

    fn cell(&self, location: Location, value: u64) -> String {
        format!("{}={value}", self.variables[location.index()].name)
    }
}

impl Row {
    fn location(&self) -> Option<Location> {
        match self {
            Self::Run(access) => access.action.location(),
            Self::Flush(location) => Some(*location),
            Self::Note(_) => None,
        }
    }
}

/// Indented lines in which the cells line up. Every row has the same number of cells.
pub(super) fn columns(rows: &[Vec<String>]) -> String {
    let width =
        |column: usize| rows.iter().map(|row| printable(&row[column]).chars().count()).max();
    let widths: Vec<_> = (0..rows.first().map_or(0, Vec::len)).filter_map(width).collect();
    let line = |row: &Vec<String>| {
        let cells =
            row.iter().zip(&widths).map(|(cell, width)| format!("  {:width$}", printable(cell)));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
