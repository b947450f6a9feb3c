//! Ways to divide a host's CPUs into disjoint sets.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::{CpuSet, Distance};
use crate::base::{ColdSort, CpuId, distinct};
use crate::hardware::host::{Relation, Topology, cpu_pairs};

/// A family gets no more layouts once it has this many pairs, which bounds a launch's size. It is
/// enough for every pair of 16 CPUs.
const PAIRS_PER_FAMILY: usize = 128;

/// Disjoint sets of CPUs, to run side by side.
pub(super) type Layout = Vec<CpuSet>;

/// Layouts that put the same question to different CPUs. There is at least one.
#[derive(Debug)]
pub(super) struct Family {
    /// The number of CPUs in each set.
    pub width: usize,
    pub layouts: Vec<Layout>,
}

pub(super) struct Planner<'a> {
    topology: &'a Topology,
    cpus: Vec<CpuId>,
    rng: Rng,
}

impl<'a> Planner<'a> {
    /// The seed decides who is paired with whom, where there are too many pairs to try them all.
    pub fn new(topology: &'a Topology, cpus: &[CpuId], seed: u64) -> Self {
        Self { topology, cpus: cpus.to_vec(), rng: Rng::with_seed(seed) }
    }

    /// For pairs, a family for each class that the host has. For wider sets, one family.
    pub fn families(&mut self, width: usize) -> Vec<Family> {
        if width > self.cpus.len() {
            return Vec::new();
        }
        if width > 2 {
            return vec![Family { width, layouts: self.groupings(width) }];
        }
        let classes = distinct(cpu_pairs(&self.cpus).map(|[a, b]| self.class(a, b)));
        classes.into_iter().map(|class| Family { width, layouts: self.pairings(class) }).collect()
    }

    fn pairings(&mut self, class: Distance) -> Vec<Layout> {
        let all = cpu_pairs(&self.cpus).filter(|&[a, b]| self.class(a, b) == class).count();
        let (mut tried, mut layouts) = (BTreeSet::new(), Vec::new());
        while tried.len() < all.min(PAIRS_PER_FAMILY) {
            let mut free = self.cpus.clone();
            self.rng.shuffle(&mut free);
            let of_class = |a, b| self.class(a, b) == class;
            let mut chosen = pair_off(&mut free, |a, b| of_class(a, b) && !tried.contains(&[a, b]));
            tried.extend(chosen.iter().copied());
            // No CPU is left idle for want of a new partner, or of one in the class.
            chosen.extend(pair_off(&mut free, of_class));
            free.cold_sort();
            chosen.extend(pair_off(&mut free, |_, _| true));
            layouts.push(self.layout(chosen.iter().map(|pair| &pair[..])));
        }
        layouts
    }

    /// Neighbouring cores, and then CPUs from anywhere, beginning with any that were left over.
    fn groupings(&mut self, width: usize) -> Vec<Layout> {
        let near = self.topology.spread(&self.cpus);
        let mut far: Vec<_> = near.iter().rev().copied().collect();
        self.rng.shuffle(&mut far[near.len() % width..]);
        let mut layouts = [near, far].map(|cpus| self.layout(cpus.chunks_exact(width))).to_vec();
        layouts.dedup();
        layouts
    }

    fn layout<'c>(&self, sets: impl Iterator<Item = &'c [CpuId]>) -> Layout {
        let place = |set: &[CpuId]| {
            let class =
                cpu_pairs(set).map(|[a, b]| self.class(a, b)).max().unwrap_or(Distance::Unknown);
            let mut cpus = set.to_vec();
            cpus.cold_sort();
            CpuSet { cpus, class }
        };
        let mut layout: Layout = sets.map(place).collect();
        layout.cold_sort();
        layout
    }

    fn class(&self, a: CpuId, b: CpuId) -> Distance {
        match self.topology.relation(a, b) {
            Relation::SmtSibling => Distance::SmtSiblings,
            Relation::SameSocket if self.topology.differ_in_type(a, b) => Distance::MixedCores,
            Relation::SameSocket => Distance::SameSocket,
            Relation::OtherSocket => Distance::CrossSocket,
            Relation::Unknown => Distance::Unknown,
        }
    }
}

/// Takes pairs that `fit` out of `free` until there are none. The lower CPU of a pair is first.
fn pair_off(free: &mut Vec<CpuId>, fit: impl Fn(CpuId, CpuId) -> bool) -> Vec<[CpuId; 2]> {
    let mut chosen = Vec::new();
    for cpu in std::mem::take(free) {
        let pair = |other: CpuId| [cpu.min(other), cpu.max(other)];
        match free.iter().map(|&other| pair(other)).position(|[a, b]| fit(a, b)) {
            Some(partner) => chosen.push(pair(free.remove(partner))),
            None => free.push(cpu),
        }
    }
    chosen
}
