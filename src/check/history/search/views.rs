//! What a thread sees through its own buffer, remembered so that a deep one is not walked again.
//!
//! A thread's own flushes do not change what it sees. Any other change to the cell may.

use crate::base::ThreadId;
use crate::model::spec::State;

/// Numbers the contents that a cell has had, as one thread can tell them apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Epoch(u64);

#[derive(Clone, Copy)]
struct Changes {
    latest: Epoch,
    /// The thread whose flushes made the latest changes, and the epoch before those.
    flusher: Option<(ThreadId, Epoch)>,
}

#[derive(Default)]
pub(super) struct Views {
    /// By event: the cell's state once its entry has been flushed, as of some epoch.
    after: Vec<(Epoch, State)>,
    cells: Vec<Changes>,
    changes: u64,
}

const FORGOTTEN: (Epoch, State) = (Epoch(u64::MAX), State([0; 2]));

impl Views {
    /// Starts remembering, if it has not yet. Shallow buffers are not worth it.
    pub fn start(&mut self, events: usize, cells: usize) {
        self.after.resize(events, FORGOTTEN);
        self.cells.resize(cells, Changes { latest: Epoch(0), flusher: None });
    }

    fn epoch(&self, cell: u32, thread: ThreadId) -> Epoch {
        match self.cells[cell as usize] {
            Changes { flusher: Some((flusher, before)), .. } if flusher == thread => before,
            Changes { latest, .. } => latest,
        }
    }

    /// Notes a change to a cell, or the undoing of one. `flusher` is there if it is a flush.
    #[inline]
    pub fn change(&mut self, cell: u32, flusher: Option<ThreadId>) {
        if !self.cells.is_empty() {
            self.changes += 1;
            let flusher = flusher.map(|thread| (thread, self.epoch(cell, thread)));
            self.cells[cell as usize] = Changes { latest: Epoch(self.changes), flusher };
        }
    }

    pub fn get(&self, entry: u32, cell: u32, thread: ThreadId) -> Option<State> {
        let &(then, state) = self.after.get(entry as usize)?;
        (then == self.epoch(cell, thread)).then_some(state)
    }

    pub fn set(&mut self, entry: u32, cell: u32, thread: ThreadId, state: State) {
        if !self.after.is_empty() {
            self.after[entry as usize] = (self.epoch(cell, thread), state);
        }
    }

    /// For when an event steps again, perhaps behind other entries than last time.
    #[inline]
    pub fn forget(&mut self, event: u32) {
        if let Some(view) = self.after.get_mut(event as usize) {
            *view = FORGOTTEN;
        }
    }
}
