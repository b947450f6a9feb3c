//! Looking ahead in a register's history: which values are still to be read?

use super::path::{Path, Writer};
use crate::check::history::lanes::Lanes;
use crate::check::history::parts::Part;
use crate::model::history::Values;
use crate::model::spec::register::{CAS, value_read, value_written};

/// The last event of a lane to read or write some value.
#[derive(Clone, Copy)]
struct Mark {
    /// `OPTIONAL` for an event in no lane. Each of those has a mark of its own.
    lane: u32,
    event: u32,
}

const OPTIONAL: u32 = u32::MAX;

/// One value of one cell: its readers' marks are `start..middle`, and its writers' `middle..end`.
#[derive(Clone, Copy, Default)]
struct Uses {
    start: u32,
    middle: u32,
    end: u32,
}

pub(super) struct Demand {
    marks: Vec<Mark>,
    /// The uses of each cell's initial value, and of the value that each event writes.
    initial: Vec<Uses>,
    in_lanes: Vec<Uses>,
    optional: Vec<Uses>,
    /// There are only reads and writes, and no value is written twice.
    plain: bool,
    /// Some value is read and never written.
    pub hopeless: bool,
}

/// An event that reads or writes a value.
#[derive(Clone, Copy)]
struct Use {
    value: Values,
    cell: u32,
    writes: bool,
    lane: u32,
    event: u32,
}

impl Demand {
    /// Equal values are found by sorting. A hash table of millions would miss the cache each time,
    /// while values mostly come in long rising runs, which merge in one pass.
    pub fn new(part: &Part<'_>, lanes: &Lanes<'_>) -> Self {
        let in_lanes = (0..).zip(&lanes.ranges).flat_map(|(lane, range)| {
            range.clone().map(move |index| (lane, index, &lanes.events[index]))
        });
        let events = in_lanes.chain(
            lanes.optional.iter().enumerate().map(|(index, event)| (OPTIONAL, index, event)),
        );
        let mut all = Vec::with_capacity(part.events.len());
        let (mut writes, mut plain) = (Vec::new(), true);
        for (lane, index, event) in events {
            let used = |writes| {
                move |value| Use { value, cell: event.cell, writes, lane, event: index as u32 }
            };
            if let Some(read) = value_read(event.op).map(used(false)) {
                // Of a lane's reads of one value, only the last counts.
                all.pop_if(|last: &mut Use| {
                    (last.value, last.cell, last.lane) == (read.value, read.cell, lane)
                });
                all.push(read);
            }
            writes.extend(value_written(event.op).map(used(true)));
            // A pending event in a lane can be dropped, though its value is still to be read.
            plain &= event.op.method != CAS && (lane == OPTIONAL || !event.op.pending);
        }
        // The sort is stable, so each value's uses end up in the order that `marks` has.
        all.extend(writes);
        all.sort_by_key(|used| (used.value, used.cell));
        let mut demand = Self {
            marks: Vec::with_capacity(all.len()),
            initial: vec![Uses::default(); part.cells],
            in_lanes: vec![Uses::default(); lanes.events.len()],
            optional: vec![Uses::default(); lanes.optional.len()],
            plain,
            hopeless: false,
        };
        for group in all.chunk_by(|a, b| (a.value, a.cell) == (b.value, b.cell)) {
            demand.add(group, group[0].value == part.history.initial);
        }
        demand
    }

    fn add(&mut self, group: &[Use], is_initial: bool) {
        let (readers, writers) = group.split_at(group.partition_point(|used| !used.writes));
        let [start, middle, end] = [&[], readers, writers].map(|uses: &[Use]| {
            let of_lanes = uses.chunk_by(|a, b| a.lane == b.lane && a.lane != OPTIONAL);
            self.marks.extend(
                of_lanes
                    .filter_map(<[_]>::last)
                    .map(|last| Mark { lane: last.lane, event: last.event }),
            );
            self.marks.len() as u32
        });
        let uses = Uses { start, middle, end };
        for writer in writers {
            let table =
                if writer.lane == OPTIONAL { &mut self.optional } else { &mut self.in_lanes };
            table[writer.event as usize] = uses;
        }
        if is_initial {
            self.initial[group[0].cell as usize] = uses;
        }
        self.hopeless |= writers.is_empty() && !is_initial;
        self.plain &= writers.len() + usize::from(is_initial) <= 1;
    }

    /// Whether the value that `writer` put in `cell`, now overwritten, is still to be read and
    /// cannot come back.
    #[inline]
    pub fn is_lost(&self, path: &Path<'_>, cell: usize, writer: Writer) -> bool {
        let uses = self.uses(cell, writer);
        let is_spent = |&Mark { lane, event }: &Mark| match path.lanes.get(lane as usize) {
            Some(lane) => event < lane.oldest,
            None => path.is_taken(event),
        };
        self.is_wanted(path, uses)
            && self.marks[uses.middle as usize..uses.end as usize].iter().all(is_spent)
    }

    /// Whether the search can forget how it got here. In a plain history it can once nothing in
    /// memory is still to be read: deleting the steps made so far from any full run leaves a run
    /// that goes on from here.
    #[inline]
    pub fn is_point_of_no_regret(&self, path: &Path<'_>) -> bool {
        /// With more cells than this, such points are too rare to be worth looking for.
        const FEW_CELLS: usize = 8;
        let mut cells = path.writers().iter().enumerate();
        self.plain
            && !path.repeats_optional
            && cells.len() <= FEW_CELLS
            && cells.all(|(cell, &writer)| !self.is_wanted(path, self.uses(cell, writer)))
    }

    #[inline]
    fn uses(&self, cell: usize, writer: Writer) -> Uses {
        match writer {
            Writer::Nobody => self.initial[cell],
            Writer::InLane(event) => self.in_lanes[event as usize],
            Writer::Optional(event) => self.optional[event as usize],
        }
    }

    /// Only events that returned are known to read, so every reader is in a lane.
    #[inline]
    fn is_wanted(&self, path: &Path<'_>, uses: Uses) -> bool {
        let readers = &self.marks[uses.start as usize..uses.middle as usize];
        readers.iter().any(|mark| mark.event >= path.lanes[mark.lane as usize].next)
    }
}
