//! A small history as a picture: a row for each operation, grouped by thread, with time running
//! to the right. Only the order of the stamps is to scale.

use crate::base::Ticks;
use crate::base::text::printable;
use crate::check::history::{Action, Witness};
use crate::model::history::{History, Op, OpId, Values};

/// A witness that could not be cut down further is shown only near its culprit.
const MOST_ROWS: usize = 24;
const MOST_COLUMNS: usize = 48;

pub(crate) fn thread_name(history: &History, id: OpId) -> String {
    format!("T{}", history.threads[id.thread.index()].label)
}

/// `7` or `(7, 8)`.
pub(crate) fn values(history: &History, values: Values) -> String {
    match &literals(history, values)[..] {
        [only] => only.clone(),
        several => format!("({})", several.join(", ")),
    }
}

fn literals(history: &History, values: Values) -> Vec<String> {
    /// Long strings differ at the end, since they grow by appending.
    const LONGEST: usize = 36;
    let shorten = |text: String| match text.char_indices().rev().nth(LONGEST) {
        Some((start, _)) => format!("\"...{}", printable(&text[start..])),
        None => printable(&text).into_owned(),
    };
    values.iter().map(|value| shorten(history.symbols.unpack(value).to_string())).collect()
}

/// `x.write(7, 8)`, with the object only if there are several.
pub(crate) fn call(history: &History, op: &Op) -> String {
    let mut text = history.spec.method(op.method).name.to_owned();
    let object = history.object_name(op.object);
    if history.has_several_objects() && !op.is_fence() && !object.is_empty() {
        text = format!("{:.24}.{text}", printable(&object));
    }
    if op.args != Values::NONE {
        text += &format!("({})", literals(history, op.args).join(", "));
    }
    text
}

pub(super) fn timeline(witness: &Witness) -> String {
    let history = &witness.history;
    let mut shown: Vec<_> = history.ops().collect();
    let hidden = shown.len().saturating_sub(MOST_ROWS);
    shown.sort_by_key(|(_, op)| op.inv.0.abs_diff(history[witness.culprit].inv.0));
    shown.truncate(MOST_ROWS);
    shown.sort_by_key(|&(id, _)| id);

    let axis = Axis::new(shown.iter().map(|&(id, op)| (op, history.fences(id))));
    let mut rows = vec![[String::new(), String::new(), "time ->".to_owned(), axis.heading()]];
    for (place, &(id, op)) in shown.iter().enumerate() {
        let starts_thread = place == 0 || shown[place - 1].0.thread != id.thread;
        let mut text = call(history, op);
        if op.result.iter().next().is_some() {
            text += &format!(" -> {}", values(history, op.result));
        }
        let mut stamps = axis.stamps(op, history.fences(id));
        if id == witness.culprit {
            stamps +=
                if witness.tso_run.is_some() { "  <- missed a store" } else { "  <- impossible" };
        }
        let thread = if starts_thread { thread_name(history, id) } else { String::new() };
        rows.push([
            thread,
            text,
            axis.bar(op, history.fences(id), flushed_after(witness, id)),
            stamps,
        ]);
    }
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let (a, b, c) = (width(0), width(1), width(2));
    let mut lines: Vec<_> = rows
        .iter()
        .map(|[thread, call, bar, stamps]| format!("  {thread:a$}  {call:b$}  {bar:c$}  {stamps}"))
        .collect();
    if hidden > 0 {
        lines.push(format!("  ... and {hidden} more operations; --save writes them all"));
    }
    lines.join("\n")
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
    fn new<'a>(ops: impl Iterator<Item = (&'a Op, &'a [Ticks])>) -> Self {
        let mut stamps = Vec::new();
        for (op, fences) in ops {
            stamps.extend([op.inv, if op.pending { op.inv } else { op.ret }]);
            stamps.extend(fences.first());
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

    /// `[===]` while the operation runs, with `F` at its first fence, then `...*` until its entry leaves the store buffer.
    fn bar(&self, op: &Op, fences: &[Ticks], flushed_after: Option<Ticks>) -> String {
        let (start, end) = (self.column(op.inv), self.column(op.ret));
        let mut bar = " ".repeat(start);
        bar += &match end - start {
            length if op.pending => format!("[{}", "?".repeat(length)),
            0 => "|".to_owned(),
            length => format!("[{}]", "=".repeat(length - 1)),
        };
        if let Some(at) = fences.first().map(|&stamp| self.column(stamp)) {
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

    fn stamps(&self, op: &Op, fences: &[Ticks]) -> String {
        let mut text = format!("{}..", op.inv - self.origin);
        if !op.pending {
            text += &(op.ret - self.origin).to_string();
        }
        if let Some(&stamp) = fences.first() {
            text += &format!(", fence at {}", stamp - self.origin);
        }
        if op.drained != Ticks::NEVER {
            text += &format!(", drained by {}", op.drained - self.origin);
        }
        text
    }
}
