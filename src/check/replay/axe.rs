//! Writes a trace so that Axe can check it.
//!
//! Axe needs memory to start at 0 and every write to a location to have a value of its own. Where
//! a trace breaks that, the location's writes are numbered from 1, and each read takes the number
//! of the write that it read.

use std::collections::hash_map::Entry;
use std::io::{self, Write};

use rustc_hash::{FxHashMap, FxHashSet};

use crate::base::text::printable;
use crate::check::replay::schedule::Schedule;
use crate::model::machine::{Location, Machine};
use crate::model::trace::{AccessId, Action, Trace};

/// Axe refuses values from here up.
const AXE_VALUES: u64 = 1 << 23;

/// Writes `trace` under a comment, and then `check`. `run` says which write each read read. For a
/// trace that has no run, no choice is right, and the stamps suggest one.
pub(crate) fn write(
    out: &mut impl Write,
    title: &str,
    trace: &Trace,
    run: Option<&Schedule>,
) -> io::Result<()> {
    let values = Values::new(trace, run);
    writeln!(out, "# {}", printable(title))?;
    let mut addresses = FxHashMap::default();
    for location in trace.accesses().filter_map(|(_, action)| action.location()) {
        if let Entry::Vacant(entry) = addresses.entry(location) {
            let name = &trace.variables[location.index()].name;
            let own_address = name.strip_prefix("M[").and_then(|rest| rest.strip_suffix(']'));
            let address = own_address.and_then(|digits| digits.parse().ok());
            if address.is_none() {
                writeln!(out, "# M[{}] is {}", location.0, printable(name))?;
            }
            entry.insert(address.unwrap_or(u64::from(location.0)));
        }
    }

    for (id, action) in trace.accesses() {
        let thread = trace.thread(id.thread).number;
        let address = action.location().map_or(0, |location| addresses[&location]);
        match (action, values.read.get(&id), values.written.get(&id)) {
            (_, Some(value), _) if trace.is_final(id) => {
                writeln!(out, "final M[{address}] == {value}")?;
            }
            (_, Some(old), Some(new)) => {
                writeln!(out, "{thread}: {{ M[{address}] == {old}; M[{address}] := {new} }}")?;
            }
            // Under SC and TSO, a locked instruction that changes nothing is a fence and a load.
            (Action::Locked { .. }, Some(value), None) => {
                writeln!(out, "{thread}: sync\n{thread}: M[{address}] == {value}")?;
            }
            (_, Some(value), None) => writeln!(out, "{thread}: M[{address}] == {value}")?,
            (_, None, Some(value)) => writeln!(out, "{thread}: M[{address}] := {value}")?,
            (Action::Fence(fence), ..) if fence.drains() => writeln!(out, "{thread}: sync")?,
            (_, None, None) => {}
        }
    }
    writeln!(out, "check")
}

/// The values that Axe is given.
struct Values {
    read: FxHashMap<AccessId, u64>,
    written: FxHashMap<AccessId, u64>,
}

impl Values {
    fn new(trace: &Trace, run: Option<&Schedule>) -> Self {
        let renamed = locations_to_rename(trace);
        let mut counts = vec![0; trace.variables.len()];
        let mut written = FxHashMap::default();
        for (id, action) in trace.accesses() {
            if let Some((location, value)) = action.written() {
                counts[location.index()] += 1;
                written.insert(
                    id,
                    if renamed[location.index()] { counts[location.index()] } else { value },
                );
            }
        }
        let read = match run {
            Some(run) => read_in_run(trace, run, &written),
            None => read_by_stamps(trace, &written, |location, value| {
                if renamed[location.index()] { counts[location.index()] + 1 } else { value }
            }),
        };
        Self { read, written }
    }
}

/// By location.
fn locations_to_rename(trace: &Trace) -> Vec<bool> {
    let mut renamed: Vec<_> = trace.variables.iter().map(|it| it.initial != 0).collect();
    let mut seen = FxHashSet::default();
    for (location, value) in trace.accesses().filter_map(|(_, action)| action.written()) {
        renamed[location.index()] |=
            !(1..AXE_VALUES).contains(&value) || !seen.insert((location, value));
    }
    renamed
}

/// Takes the run again with the new values.
fn read_in_run(
    trace: &Trace,
    run: &Schedule,
    written: &FxHashMap<AccessId, u64>,
) -> FxHashMap<AccessId, u64> {
    let memory = vec![0; trace.variables.len()];
    let mut machine = Machine::new(run.model, trace.threads.len() + 1, memory);
    let mut read = FxHashMap::default();
    for step in &run.steps {
        let (id, action) = (step.access, trace.access(step.access).action);
        read.extend(action.read().map(|(location, _)| (id, machine.load(id.thread, location))));
        match (action, written.get(&id)) {
            (Action::Store { location, .. }, _) if step.flush => {
                machine.flush(id.thread, location);
            }
            (Action::Store { location, .. }, Some(&value)) => {
                machine.store(id.thread, location, value);
            }
            (Action::Locked { location, .. }, Some(&value)) => {
                machine.exchange(id.thread, location, value);
            }
            _ => {}
        }
    }
    read
}

/// Gives each read the last write of its value to begin before it ended, or else the initial
/// value, or else the first write of its value, or else `unwritten`.
fn read_by_stamps(
    trace: &Trace,
    written: &FxHashMap<AccessId, u64>,
    unwritten: impl Fn(Location, u64) -> u64,
) -> FxHashMap<AccessId, u64> {
    let mut writes: FxHashMap<_, Vec<_>> = FxHashMap::default();
    for (id, action) in trace.accesses() {
        if let Some(datum) = action.written() {
            writes.entry(datum).or_default().push((trace.window(id).0, id));
        }
    }
    writes.values_mut().for_each(|writes| writes.sort_unstable());
    let read = |(id, action): (AccessId, Action)| {
        let (location, value) = action.read()?;
        let writes = writes.get(&(location, value)).map_or(&[][..], Vec::as_slice);
        let begun = writes.partition_point(|&write| write < (trace.window(id).1, id));
        let is_initial = trace.variables[location.index()].initial == value;
        let source = writes[..begun].last().or(writes.first().filter(|_| !is_initial));
        let fallback = if is_initial { 0 } else { unwritten(location, value) };
        Some((id, source.map_or(fallback, |(_, write)| written[write])))
    };
    trace.accesses().filter_map(read).collect()
}
