//! Picks the accesses that explain a failure, and finds their source lines.

use std::io::{BufRead, BufReader, Read};

use serde::{Deserialize, Serialize};

use super::super::decisions::{Action, Position};
use super::super::engine::{Step, StepKind, World};
use super::super::layout::overlap;
use super::super::machine::{Event, Reference};
use super::super::search::{Hunter, Suspect};
use super::super::symbols::{Frame, Stack, Symbols};
use super::super::translate::disassemble;
use super::cycles::{self, Cycle};
use super::{Cause, Explanation};
use crate::base::{Resources, ThreadId};

const MOST_CYCLES: usize = 64;
const MOST_PREEMPTIONS: usize = 4;
const MOST_ROWS: usize = 24;

/// An access, at the place in the program's own code that led to it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sighting {
    pub thread: u32,
    pub file: Option<String>,
    pub line: Option<u32>,
    pub function: Option<String>,
    /// The text of that line, if its file can be read.
    pub source: Option<String>,
    pub stores: bool,
    /// The static variable that it uses, if it is one.
    pub variable: Option<String>,
    pub instruction: String,
    pub stack: Stack,
}

/// A delay that the failure needs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Reordering {
    pub store: Sighting,
    /// What passed it: a load, unless a non-temporal store is involved.
    pub load: Sighting,
    /// Another thread's access, which came too early to see the store.
    pub missed: Sighting,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TableRow {
    pub thread: u32,
    /// Such as "loads 0 from `y`".
    pub action: String,
    pub place: Frame,
}

/// `None` if the execution is too long to explain.
pub(super) fn explain(
    hunter: &mut Hunter,
    suspect: &Suspect,
    budget: &dyn Resources,
) -> Option<Explanation> {
    let mut waits = Vec::new();
    let mut note_wait = |world: &World, step: &Step, _: &mut Symbols| {
        if step.kind == StepKind::Blocked {
            waits.push((world.machine.current(), world.machine.position()));
        }
    };
    let log = hunter.replay(suspect, Reference::with_log(), &mut note_wait, budget).ok()?.log;
    let delays = suspect.decisions.iter().any(|it| it.action == Action::Delay);
    let log = log.or((!delays).then(Vec::new))?;
    let cycles = if delays { cycles::find(&log, MOST_CYCLES, budget).ok()? } else { Vec::new() };
    let mut chosen = Vec::from_iter(cycles.iter().flat_map(|it| [it.store, it.passer, it.misser]));
    for cycle in &cycles {
        chosen.extend(conflicts(&log, cycle.passer, cycle.passer..cycle.misser + 1).next());
    }
    if cycles.is_empty() {
        let switches =
            suspect.decisions.iter().rev().filter(|it| matches!(it.action, Action::Switch(_)));
        let preemptions =
            switches.map(|it| (it.thread, it.position)).filter(|it| !waits.contains(it));
        let races = preemptions.take(64).map(|(thread, at)| around(&log, thread, at));
        chosen.extend(races.filter(|race| !race.is_empty()).take(MOST_PREEMPTIONS).flatten());
    }

    let mut sightings: Vec<(usize, Sighting)> = Vec::new();
    let mut sight = |world: &World, step: &Step, symbols: &mut Symbols| {
        let here = (world.machine.current(), world.machine.position());
        for &at in chosen.iter().filter(|&&at| (log[at].thread, log[at].position.whole()) == here) {
            sightings.push((at, Sighting::take(world, step.pc, &log[at], symbols)));
        }
    };
    hunter.replay(suspect, Reference::default(), &mut sight, budget).ok()?;
    let sighting =
        |at| sightings.iter().find(|it| it.0 == at).map(|it| it.1.clone()).unwrap_or_default();
    let mut reorderings: Vec<Reordering> = Vec::new();
    for &Cycle { store, passer, misser } in &cycles {
        let new =
            Reordering { store: sighting(store), load: sighting(passer), missed: sighting(misser) };
        let places = |it: &Reordering| [&it.store, &it.load].map(|it| it.stack.place());
        if !reorderings.iter().any(|known| places(known) == places(&new)) {
            reorderings.push(new);
        }
    }
    let cause = if cycles.is_empty() { Cause::Interleaving } else { Cause::StoreBuffer };
    Some(Explanation { cause, reorderings, steps: table(&log, &chosen, &sighting) })
}

/// Other threads' accesses in `window` whose order with the one `at` that index matters.
fn conflicts(
    log: &[Event],
    at: usize,
    window: std::ops::Range<usize>,
) -> impl Iterator<Item = usize> {
    window.filter(move |&other| {
        let (a, b) = (&log[at], &log[other]);
        a.thread != b.thread && overlap(&a.range, &b.range) && (a.stores || b.stores)
    })
}

/// A thread's accesses on both sides of a preemption, and what others did to them in between.
fn around(log: &[Event], thread: ThreadId, position: Position) -> Vec<usize> {
    let own = |at: &usize| log[*at].thread == thread;
    let after = (0..log.len()).filter(own).find(|&at| log[at].position >= position);
    let end = after.unwrap_or(log.len());
    let before = (0..end).rev().find(own);
    let gap = before.map_or(0, |before| before + 1)..end;
    let mut race = Vec::new();
    for at in before.into_iter().chain(after) {
        let others = Vec::from_iter(conflicts(log, at, gap.clone()));
        race.extend(others.first().into_iter().chain(others.last()));
    }
    if !race.is_empty() {
        race.extend(before.into_iter().chain(after));
    }
    race
}

/// The chosen accesses in order, with the commit of each store that waited.
fn table(log: &[Event], chosen: &[usize], sighting: &dyn Fn(usize) -> Sighting) -> Vec<TableRow> {
    let mut rows: Vec<(u64, TableRow)> = Vec::new();
    for &at in chosen {
        let (event, sighting) = (&log[at], sighting(at));
        let name =
            sighting.variable.map_or(format!("{:#x}", event.range.start), |it| format!("`{it}`"));
        let value = if event.value < 1 << 16 {
            event.value.to_string()
        } else {
            format!("{:#x}", event.value)
        };
        let mut add = |time, action| {
            let place = rows.partition_point(|row| row.0 < time);
            if rows.get(place).is_none_or(|row| row.0 != time) && time != u64::MAX {
                let row =
                    TableRow { thread: event.thread.0, action, place: sighting.stack.place() };
                rows.insert(place, (time, row));
            }
        };
        if !event.stores {
            add(event.made, format!("loads {value} from {name}"));
        } else if event.effective == event.made + 1 {
            add(event.made, format!("stores {value} to {name}"));
        } else {
            add(event.made, format!("buffers {value} for {name}"));
            add(event.effective, format!("flushes {value} to {name}"));
        }
    }
    // A longer table would hide what it is there to show.
    rows.into_iter().take_while(|_| chosen.len() <= MOST_ROWS).map(|(_, row)| row).collect()
}

impl Sighting {
    fn take(world: &World, pc: u64, event: &Event, symbols: &mut Symbols) -> Self {
        let memory = &world.machine.memory;
        let stack = symbols.stack(memory, &world.kernel.thread(event.thread).registers, pc);
        let place = stack.place();
        Self {
            thread: event.thread.0,
            source: place.source_line().and_then(|(file, line)| quote(&file, line)),
            file: place.file,
            line: place.line,
            function: place.function,
            stores: event.stores,
            variable: symbols.variable(memory, event.range.start),
            instruction: disassemble(memory, pc),
            stack,
        }
    }
}

fn quote(file: &str, line: u32) -> Option<String> {
    let file =
        std::fs::File::open(Some(file).filter(|it| std::path::Path::new(it).is_file())?).ok()?;
    let mut lines = BufReader::new(file.take(1 << 26)).split(b'\n');
    let bytes = lines.nth(line.checked_sub(1)? as usize)?.ok()?;
    Some(String::from_utf8_lossy(&bytes).trim().chars().take(200).collect())
}
