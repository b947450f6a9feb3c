//! The configurations that the search need not visit again.

use rustc_hash::FxHashMap;

use super::path::Path;

/// Configurations this many steps beyond the search's own are dropped when room is short. While it
/// backs out of a history, it can reach them only through nearer ones, which are kept.
const WINDOW: u32 = 1024;

struct Visits {
    progress: u32,
    /// The sets of optional events with which the configuration was reached, end to end.
    taken: Vec<u64>,
}

pub(super) struct Memo {
    visits: FxHashMap<u128, Visits>,
    furthest: u32,
    set_bytes: usize,
    /// The size at which to look for entries to drop.
    sweep_at: usize,
}

impl Memo {
    pub fn new() -> Self {
        Self { visits: FxHashMap::default(), furthest: 0, set_bytes: 0, sweep_at: 4 << 20 }
    }

    /// Whether the run has been here before, having used no optional event that it has not used
    /// now. Such a visit had every choice that this one has.
    #[inline]
    pub fn covers(&self, path: &mut Path<'_>) -> bool {
        if self.visits.is_empty() || path.progress() > self.furthest {
            return false;
        }
        self.visits.get(&path.fingerprint()).is_some_and(|visits| {
            let now = path.taken();
            let is_subset = |then: &[u64]| then.iter().zip(now).all(|(then, now)| then & !now == 0);
            now.is_empty() || visits.taken.chunks_exact(now.len()).any(is_subset)
        })
    }

    pub fn add(&mut self, path: &mut Path<'_>) {
        let progress = path.progress();
        let visits =
            self.visits.entry(path.fingerprint()).or_insert(Visits { progress, taken: Vec::new() });
        visits.taken.extend(path.taken());
        self.set_bytes += size_of_val(path.taken());
        self.furthest = self.furthest.max(progress);
    }

    /// Drops what is least likely to be needed, and returns whether the rest fits in `room`.
    pub fn fit(&mut self, room: usize, progress: u32) -> bool {
        if self.bytes() > self.sweep_at.min(room) {
            self.furthest = self.furthest.min(progress.saturating_add(WINDOW));
            self.visits.retain(|_, visits| visits.progress <= self.furthest);
            self.set_bytes =
                self.visits.values().map(|visits| size_of_val(&visits.taken[..])).sum();
            self.sweep_at = self.sweep_at.max(2 * self.bytes());
            return self.bytes() <= room / 4 * 3;
        }
        true
    }

    /// A hash table is up to half empty and a vector too, and growing either copies it.
    fn bytes(&self) -> usize {
        3 * (self.visits.len() * size_of::<(u128, Visits)>() + self.set_bytes)
    }
}
