//! A hash of all cells that is brought up to date only when asked for, at the cost of the cells
//! that have changed.

use xxhash_rust::xxh3::xxh3_128;

use crate::model::spec::State;

pub(super) struct MemoryDigest {
    /// Each cell's share of `total`, or `None` if it is in `stale`.
    shares: Vec<Option<u128>>,
    stale: Vec<u32>,
    total: u128,
}

impl MemoryDigest {
    pub fn new(cells: usize) -> Self {
        Self { shares: vec![None; cells], stale: (0..cells as u32).collect(), total: 0 }
    }

    #[inline]
    pub fn touch(&mut self, cell: u32) {
        if let Some(share) = self.shares[cell as usize].take() {
            self.total ^= share;
            self.stale.push(cell);
        }
    }

    pub fn of(&mut self, memory: &[State]) -> u128 {
        for cell in self.stale.drain(..) {
            let State([a, b]) = memory[cell as usize];
            let share = xxh3_128([a, b, cell.into()].map(i64::to_le_bytes).as_flattened());
            self.shares[cell as usize] = Some(share);
            self.total ^= share;
        }
        self.total
    }
}
