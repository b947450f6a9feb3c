//! Looking ahead in a register's history: which values are still to be read?

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::run::Run;
use crate::check::lanes::Lanes;
use crate::check::parts::Part;
use crate::spec::State;
use crate::spec::register::{CAS, value_read, value_written};

/// The last event of each lane that does a certain thing, as (lane, event).
type Latest = SmallVec<[(u32, u32); 2]>;

#[derive(Default)]
struct Uses {
    readers: Latest,
    writers: Latest,
    optional_writers: SmallVec<[u32; 1]>,
}

pub(super) struct Demand {
    uses: FxHashMap<(u32, State), Uses>,
    /// There are only reads and writes, and no value is written twice.
    plain: bool,
}

impl Demand {
    pub fn new(part: &Part<'_>, lanes: &Lanes<'_>) -> Self {
        let mut uses = FxHashMap::<_, Uses>::default();
        let mut plain = part.events.iter().all(|event| {
            event.op.method != CAS && value_written(event.op) != Some(part.history.initial)
        });
        let note = |latest: &mut Latest, lane: u32, event: u32| match latest.last_mut() {
            Some(last) if last.0 == lane => last.1 = event,
            _ => latest.push((lane, event)),
        };
        for (lane, range) in (0..).zip(&lanes.ranges) {
            for (index, event) in (range.start as u32..).zip(&lanes.events[range.clone()]) {
                if let Some(value) = value_read(event.op) {
                    note(
                        &mut uses.entry((event.cell, value.into())).or_default().readers,
                        lane,
                        index,
                    );
                }
                if let Some(value) = value_written(event.op) {
                    let writers = &mut uses.entry((event.cell, value.into())).or_default().writers;
                    plain &= writers.is_empty();
                    note(writers, lane, index);
                }
            }
        }
        for (index, event) in (0..).zip(&lanes.optional) {
            if let Some(value) = value_written(event.op) {
                let uses = uses.entry((event.cell, value.into())).or_default();
                plain &= uses.writers.is_empty() && uses.optional_writers.is_empty();
                uses.optional_writers.push(index);
            }
        }
        Self { uses, plain }
    }

    /// Whether the last move overwrote a value that is still to be read and cannot come back.
    pub fn is_lost(&self, run: &Run<'_>, cell: u32, before: State) -> bool {
        run.memory()[cell as usize] != before
            && self.wanted(run, cell, before).is_some_and(|uses| {
                uses.writers.iter().all(|&(lane, event)| event < run.lanes[lane as usize].oldest)
                    && uses.optional_writers.iter().all(|&index| run.is_taken(index))
            })
    }

    /// Whether the search can forget how it got here. In a plain history it can once nothing in
    /// memory is still to be read: deleting the steps made so far from any full run leaves a run
    /// that goes on from here.
    pub fn is_point_of_no_regret(&self, run: &Run<'_>) -> bool {
        /// With more cells than this, such points are too rare to be worth looking for.
        const FEW_CELLS: usize = 8;
        let mut cells = (0..).zip(run.memory());
        self.plain
            && run.memory().len() <= FEW_CELLS
            && cells.all(|(cell, &state)| self.wanted(run, cell, state).is_none())
    }

    fn wanted(&self, run: &Run<'_>, cell: u32, state: State) -> Option<&Uses> {
        let uses = self.uses.get(&(cell, state))?;
        uses.readers
            .iter()
            .any(|&(lane, event)| event >= run.lanes[lane as usize].next)
            .then_some(uses)
    }
}
