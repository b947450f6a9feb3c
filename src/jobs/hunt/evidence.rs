//! The evidence in a record as text, for the terminal, JUnit and the page alike.

use super::record::{FailureKind, HuntRecord};
use crate::base::text::{counted, printable};
use crate::jobs::explore::FenceAdvice;
use crate::simulate::hunt::{Cause, Frame, Reordering, Sighting, Stack, TableRow, Whereabouts};

/// The most lines of each output stream, frames of each stack, threads and delays.
const LINES: usize = 20;
const FRAMES: usize = 6;
const THREADS: usize = 8;
const REORDERINGS: usize = 3;

impl HuntRecord {
    /// The cause, where the threads are, what the program printed, and the fences.
    pub fn evidence(&self) -> String {
        let mut sections = cause(self);
        // Once `main` has returned, the stack tells nothing.
        let telling = |it: &&Whereabouts| {
            self.failure != Some(FailureKind::Exit)
                || it.stack.place().line.is_some() && !it.stack.place().is_standard()
        };
        sections
            .extend(self.stacks.iter().filter(telling).take(THREADS).map(|it| thread(self, it)));
        if let Some(more @ 1..) = self.stacks.len().checked_sub(THREADS) {
            sections.push(format!("And {}.", counted(more as u64, "more thread")));
        }
        for (name, text) in [("output", &self.stdout), ("error", &self.stderr)] {
            sections.extend(stream(name, text));
        }
        sections.extend(self.fences.as_ref().map(advice));
        sections.join("\n\n")
    }
}

fn cause(record: &HuntRecord) -> Vec<String> {
    let mut sections = Vec::new();
    for Reordering { store, load, missed } in record.reorderings.iter().take(REORDERINGS) {
        let object = |it: &Sighting| {
            it.variable.as_ref().map_or(String::new(), |it| format!(" `{}`", printable(it)))
        };
        let access = |it: &Sighting| match (it.stores, it.variable.is_some()) {
            (true, named) => format!("store{}{}", if named { " to" } else { "" }, object(it)),
            (false, named) => format!("load{}{}", if named { " of" } else { "" }, object(it)),
        };
        sections.push(format!(
            "T{}'s {} waits in its store buffer:{}\nwhile its later {} goes ahead:{}\nso T{}'s {} misses it:{}",
            store.thread, access(store), quoted(store), access(load), quoted(load), missed.thread, access(missed), quoted(missed),
        ));
    }
    if let Some(more @ 1..) = record.reorderings.len().checked_sub(REORDERINGS) {
        sections.push(format!("And {}, which --json lists.", counted(more as u64, "more delay")));
    }
    if record.reorderings.iter().any(|it| it.store.line.is_none()) {
        sections.push(
            "For source lines, build with -g, or with `debug = true` in Cargo's profile.".into(),
        );
    }
    if record.cause == Some(Cause::Interleaving) && !record.always_fails {
        sections.push("This is a plain interleaving: it needs no store buffer.".into());
    }
    if !record.steps.is_empty() && !record.always_fails {
        sections.push(steps(&record.steps));
    }
    sections
}

fn steps(rows: &[TableRow]) -> String {
    let width = rows.iter().map(|row| row.action.chars().count()).max().unwrap_or(0);
    let mut text = String::from("The steps that matter, in order:");
    for TableRow { thread, action, place } in rows {
        let file = place.file.as_deref().and_then(|file| file.rsplit('/').next()).map(String::from);
        let place = Frame { file, function: None, ..place.clone() };
        text += "\n";
        text += &printable(&format!("  T{thread:<3} {action:width$}  {place}"));
    }
    text
}

/// The access's line, or else its instruction, and its callers.
fn quoted(sighting: &Sighting) -> String {
    let mut frames =
        own_frames(&sighting.stack).take(3).map(|it| printable(&it.to_string()).into_owned());
    let mut text = format!("\n  --> {}", frames.next().unwrap_or_default());
    let margin = sighting
        .line
        .filter(|_| sighting.source.is_some())
        .map_or(String::new(), |it| it.to_string());
    let quote = sighting.source.as_ref().unwrap_or(&sighting.instruction).replace('\t', " ");
    text += &format!("\n{margin:>5} | {}", printable(&quote));
    text.extend(frames.map(|caller| format!("\n      from {caller}")));
    text
}

fn advice(FenceAdvice { repairs, complete, .. }: &FenceAdvice) -> String {
    let spell = |file: &str| match file.rsplit('.').next() {
        Some("rs") => "std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);",
        Some("cc" | "cpp" | "cxx" | "hh" | "hpp") => {
            "std::atomic_thread_fence(std::memory_order_seq_cst);"
        }
        Some("s" | "S" | "asm") => "mfence",
        _ => "__atomic_thread_fence(__ATOMIC_SEQ_CST);",
    };
    let mut text = String::new();
    for (number, lines) in repairs.iter().enumerate() {
        text += if number == 0 { "The failures stop with a fence" } else { "\nor else with one" };
        for it in lines {
            text +=
                &format!("\n  after {}:{}\n    {}", printable(&it.file), it.line, spell(&it.file));
        }
    }
    text + match (repairs.is_empty(), complete) {
        (true, true) => "No fence helps: the program also fails without a store buffer.",
        (true, false) => "No fences were found. That needs source lines, and may need more --time.",
        (false, true) => "",
        (false, false) => "\nFewer may do: raise --time.",
    }
}

fn thread(record: &HuntRecord, Whereabouts { thread, state, stack }: &Whereabouts) -> String {
    let state = match record.failure {
        Some(FailureKind::Exit) => "exits",
        Some(FailureKind::Signal) if state == "is running" => "gets the signal",
        Some(FailureKind::Livelock) if state == "is running" => "spins",
        _ => state,
    };
    format!("T{thread} {}:{}", printable(state), frames(stack))
}

/// From the frame to blame outwards, as far as the program's own code goes.
fn own_frames(stack: &Stack) -> impl Iterator<Item = &Frame> {
    let outer = &stack.0[stack.blamed()..];
    let has_lines = outer.first().is_some_and(|frame| frame.line.is_some());
    let own = outer
        .iter()
        .skip(1)
        .filter(move |it| !it.is_standard() && (it.line.is_some() || !has_lines));
    outer.first().into_iter().chain(own)
}

/// The same, after the library function that the program has called.
fn frames(stack: &Stack) -> String {
    let shown = stack.0[..stack.blamed()].last().into_iter().chain(own_frames(stack)).take(FRAMES);
    shown.map(|frame| format!("\n  at {}", printable(&frame.to_string()))).collect()
}

fn stream(name: &str, text: &str) -> Option<String> {
    if text.contains(['\0', '\u{fffd}']) {
        return Some(format!("Its standard {name} is not text."));
    }
    let lines = Vec::from_iter(text.trim_matches('\n').lines());
    let skipped = lines.len().saturating_sub(LINES);
    let mut section =
        format!("{} standard {name}:", if skipped > 0 { "The end of its" } else { "Its" });
    for line in &lines[skipped..] {
        section += format!("\n  {}", printable(&line.replace('\t', "    "))).trim_end_matches(' ');
    }
    (!lines.is_empty()).then_some(section)
}
