//! A small history as a picture: a row for each operation, grouped by thread, with time running
//! to the right. Only the order of the stamps is to scale.

use super::rows::{Role, TimelineRow};
use super::{Action, Witness};
use crate::base::Ticks;
use crate::base::text::aligned;
use crate::model::history::OpId;

/// A witness that could not be cut down further is shown only near its culprit.
const MOST_ROWS: usize = 24;
const MOST_COLUMNS: usize = 48;

pub(super) fn timeline(witness: &Witness) -> String {
    let (shown, hidden) = witness.rows(MOST_ROWS, "->");
    let axis = Axis::new(&shown);
    let mut rows = vec![vec![String::new(), String::new(), "time ->".to_owned(), axis.heading()]];
    for row in shown {
        let (bar, stamps) = (axis.bar(&row, flushed_after(witness, row.id)), axis.stamps(&row));
        let stamps = stamps
            + match row.role {
                Role::Missed if witness.missed.is_some() => "  <- missed a store",
                Role::Missed => "  <- saw a late store",
                Role::Impossible => "  <- impossible",
                _ => "",
            };
        rows.push(vec![row.thread.unwrap_or_default(), row.text, bar, stamps]);
    }
    let mut text = aligned(&rows, "  ", &|_| false);
    if hidden > 0 {
        text += &format!("\n  ... and {hidden} more operations; --save writes them all");
    }
    text
}

/// The last invocation that the operation's flush has to follow, if it has one.
fn flushed_after(witness: &Witness, id: OpId) -> Option<Ticks> {
    let run = witness.tso_run.as_ref()?;
    let before = &run[..run.iter().position(|&action| action == Action::Flush { op: id })?];
    before
        .iter()
        .map(|&(Action::Step { op, .. } | Action::Flush { op })| witness.history[op].inv)
        .max()
}

struct Axis {
    /// The distinct stamps, in order.
    stamps: Vec<Ticks>,
    /// Columns from one stamp to the next.
    step: usize,
    /// Subtracted from the stamps that are printed. Small ones stay as the file has them.
    origin: Ticks,
}

impl Axis {
    fn new(rows: &[TimelineRow]) -> Self {
        let mut stamps = Vec::new();
        for TimelineRow { op, fences, .. } in rows {
            stamps.extend([op.inv, if op.pending { op.inv } else { op.ret }]);
            stamps.extend(fences);
        }
        stamps.sort_unstable();
        stamps.dedup();
        let origin =
            stamps.first().copied().filter(|first| first.0 >= 1_000_000_000).unwrap_or_default();
        Self { step: (MOST_COLUMNS / stamps.len().max(1)).clamp(1, 4), stamps, origin }
    }

    fn heading(&self) -> String {
        if self.origin == Ticks::ZERO { "stamps" } else { "ticks" }.to_owned()
    }

    fn column(&self, stamp: Ticks) -> usize {
        self.step * self.stamps.partition_point(|&other| other < stamp)
    }

    /// `[===]` while the operation runs, with `F` at a fence, then `...*` until its entry leaves the store buffer.
    fn bar(
        &self,
        TimelineRow { op, fences, .. }: &TimelineRow,
        flushed_after: Option<Ticks>,
    ) -> String {
        let (start, end) = (self.column(op.inv), self.column(op.ret));
        let mut bar = " ".repeat(start);
        bar += &match end - start {
            length if op.pending => format!("[{}", "?".repeat(length)),
            0 => "|".to_owned(),
            length => format!("[{}]", "=".repeat(length - 1)),
        };
        for at in fences.iter().map(|&stamp| self.column(stamp)) {
            bar.replace_range(at..=at, "F");
        }
        if let Some(after) = flushed_after.filter(|&after| after > op.ret) {
            bar += &format!(
                "{}*",
                ".".repeat((self.column(after) + self.step / 2).saturating_sub(end + 1))
            );
        }
        bar
    }

    fn stamps(&self, TimelineRow { op, fences, .. }: &TimelineRow) -> String {
        let mut text = format!("{}..", op.inv - self.origin);
        if !op.pending {
            text += &(op.ret - self.origin).to_string();
        }
        for &stamp in fences {
            text += &format!(", fence at {}", stamp - self.origin);
        }
        if op.drained != Ticks::NEVER {
            text += &format!(", drained by {}", op.drained - self.origin);
        }
        text
    }
}
