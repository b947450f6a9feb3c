//! What each wave runs, where, and with which seed.
//!
//! All sets of a wave run the same workload, so that one pair of cores can be compared with
//! another. Each workload has a turn before any has a second, and takes the families of layouts in
//! rotation, so that a class with few pairs gets as much time as a class with many.

use std::time::Duration;

use super::placement::{Family, Planner};
use super::{CpuSet, Shard, SoakSettings, Workload, WorkloadId};
use crate::base::{CpuId, distinct};
use crate::hardware::host::Topology;

/// Long enough for the tuners to settle, and short enough that little is lost with one stretch.
const LONGEST_STRETCH: Duration = Duration::from_secs(1);
/// In less time than this, threads on a busy host may never meet.
pub(super) const SHORTEST_STRETCH: Duration = Duration::from_millis(50);

pub(crate) struct Schedule {
    /// Each with the indices of the families that it runs on, of which it has at least one.
    workloads: Vec<(Workload, Vec<usize>)>,
    families: Vec<Family>,
    seed: u64,
    shard: Shard,
    pub stretch: Duration,
    /// Those that need more CPUs than there are.
    pub left_out: Vec<WorkloadId>,
}

pub(super) struct Wave<'a> {
    pub workload: &'a Workload,
    pub places: &'a [CpuSet],
    pub seed: u64,
}

impl Schedule {
    pub fn new(
        all: Vec<Workload>,
        topology: &Topology,
        cpus: &[CpuId],
        settings: &SoakSettings,
    ) -> Self {
        let &SoakSettings { seed, shard, time, .. } = settings;
        let widths = distinct(all.iter().flat_map(|workload| workload.widths(cpus.len())));
        let mut planner = Planner::new(topology, cpus, seed.wrapping_add(shard.number().into()));
        let families: Vec<_> = widths.into_iter().flat_map(|it| planner.families(it)).collect();
        let (mut workloads, mut left_out) = (Vec::new(), Vec::new());
        for workload in all {
            let widths = workload.widths(cpus.len());
            let fitting = (0..families.len()).filter(|&at| widths.contains(&families[at].width));
            match fitting.collect::<Vec<_>>() {
                none if none.is_empty() => left_out.push(workload.id()),
                fitting => workloads.push((workload, fitting)),
            }
        }
        // A short soak has short stretches, so that every workload still gets a turn or two.
        let share = Duration::from(time) / (2 * workloads.len().max(1)) as u32;
        let stretch = share.clamp(SHORTEST_STRETCH, LONGEST_STRETCH);
        Self { workloads, families, seed, shard, stretch, left_out }
    }

    pub fn workloads(&self) -> impl ExactSizeIterator<Item = WorkloadId> {
        self.workloads.iter().map(|(workload, _)| workload.id())
    }

    /// The wave with this number, counted from 0 over all launches. `None` if nothing can run.
    ///
    /// Shards begin at evenly spaced workloads, and of every N seeds each takes one.
    pub(super) fn wave(&self, number: u64) -> Option<Wave<'_>> {
        let (index, count) = (u64::from(self.shard.number() - 1), u64::from(self.shard.count()));
        let workloads = self.workloads.len() as u64;
        let turn = number.wrapping_add(index * workloads / count);
        let (pass, at) = (turn.checked_div(workloads)?, turn % workloads);
        let (workload, families) = &self.workloads[at as usize];
        // Adding `at` puts neighbouring workloads in different places, even in the first pass.
        let step = pass.wrapping_add(at);
        let family = &self.families[*rotate(families, step)];
        Some(Wave {
            workload,
            places: rotate::<Vec<_>>(&family.layouts, step / families.len() as u64),
            seed: self.seed.wrapping_add(number.wrapping_mul(count)).wrapping_add(index),
        })
    }
}

fn rotate<T>(items: &[T], step: u64) -> &T {
    &items[(step % items.len() as u64) as usize]
}
