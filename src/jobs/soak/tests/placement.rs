//! Placement on made-up topologies.

use std::collections::{BTreeMap, BTreeSet};

use super::server;
use crate::base::CpuId;
use crate::hardware::host::Topology;
use crate::jobs::soak::Distance::{self, *};
use crate::jobs::soak::placement::{Family, Planner};

/// Also asserts what holds on any host: sets are disjoint, use only the given CPUs, and leave too
/// few idle to make another.
fn families(topology: &Topology, cpus: &[CpuId], width: usize) -> Vec<Family> {
    let families = Planner::new(topology, cpus, 1).families(width);
    for layout in families.iter().flat_map(|family| &family.layouts) {
        let used: BTreeSet<_> = layout.iter().flat_map(|place| &place.cpus).collect();
        assert!(layout.iter().all(|place| place.cpus.len() == width), "{layout:?}");
        assert_eq!(used.len(), layout.len() * width, "{layout:?}");
        assert_eq!(layout.len(), cpus.len() / width, "{layout:?}");
        assert!(used.iter().all(|cpu| cpus.contains(cpu)), "{layout:?}");
    }
    families
}

/// Every set that is ever run, with its class.
fn sets(topology: &Topology, cpus: &[CpuId], width: usize) -> BTreeMap<Vec<u32>, Distance> {
    let places = families(topology, cpus, width).into_iter().flat_map(|it| it.layouts).flatten();
    places.map(|place| (place.cpus.iter().map(|cpu| cpu.0).collect(), place.class)).collect()
}

fn census(sets: &BTreeMap<Vec<u32>, Distance>) -> Vec<(Distance, usize)> {
    let mut counts = BTreeMap::new();
    sets.values().for_each(|&class| *counts.entry(class).or_default() += 1);
    counts.into_iter().collect()
}

#[test]
fn two_sockets_have_every_pair_tried_within_and_across() {
    let (topology, cpus) = server(2, 4, 1);
    let pairs = sets(&topology, &cpus, 2);
    assert_eq!(census(&pairs), [(SameSocket, 12), (CrossSocket, 16)]);
    // CPUs 0 and 4 are both core 0, of different sockets.
    assert_eq!((pairs[&vec![0, 3]], pairs[&vec![0, 4]]), (SameSocket, CrossSocket));
    let crowds = sets(&topology, &cpus, 4);
    assert_eq!(crowds[&vec![4, 5, 6, 7]], SameSocket);
    assert!(crowds.values().any(|&class| class == CrossSocket));
}

#[test]
fn smt_siblings_are_a_family_of_their_own() {
    let (topology, cpus) = server(1, 8, 2);
    let pairs = sets(&topology, &cpus, 2);
    assert_eq!(census(&pairs), [(SmtSiblings, 8), (SameSocket, 112)]);
    let [siblings] = &families(&topology, &cpus, 2)[0].layouts[..] else { panic!() };
    assert!(siblings.iter().all(|place| place.cpus[0].0 + 8 == place.cpus[1].0));
}

#[test]
fn hybrid_cores_are_paired_with_their_own_type_and_with_others() {
    // Two performance cores with SMT, four efficiency cores, and two low-power ones.
    let table: Vec<_> = (0..10).map(|cpu| [cpu, 0, if cpu < 4 { cpu / 2 } else { cpu }]).collect();
    let types = [("cpu_core/cpus", "0-3"), ("cpu_atom/cpus", "4-7"), ("cpu_lowpower/cpus", "8-9")];
    let cpus: Vec<_> = (0..10).map(CpuId).collect();
    let pairs = sets(&Topology::made_up(&table, &types), &cpus, 2);
    assert_eq!(census(&pairs), [(SmtSiblings, 2), (SameSocket, 4 + 6 + 1), (MixedCores, 32)]);
    let classes = [[0, 1], [1, 2], [4, 5], [3, 4], [7, 8]].map(|pair| pairs[&pair[..]]);
    assert_eq!(classes, [SmtSiblings, SameSocket, SameSocket, MixedCores, MixedCores]);
}

#[test]
fn gaps_in_ids_a_cpuset_and_a_silent_kernel_are_respected() {
    let table = [[2, 0, 0], [3, 0, 0], [9, 0, 5], [40, 7, 0], [41, 7, 1]];
    let topology = Topology::made_up(&table, &[("system/cpu/online", "2-3,9,40-41,700")]);
    let cpus = [2, 3, 9, 40, 700].map(CpuId);
    let expected = [(SmtSiblings, 1), (SameSocket, 2), (CrossSocket, 3), (Unknown, 4)];
    assert_eq!(census(&sets(&topology, &cpus, 2)), expected);
    // Only four of the five fit in a set, but each gets a turn.
    let used: BTreeSet<_> = sets(&topology, &cpus, 4).into_keys().flatten().collect();
    assert_eq!(used, [2, 3, 9, 40, 700].into());
}

#[test]
fn each_of_512_cpus_meets_each_class_in_few_sets() {
    let (topology, cpus) = server(2, 128, 2);
    let pairs = sets(&topology, &cpus, 2);
    assert_eq!(census(&pairs), [(SmtSiblings, 256), (SameSocket, 256), (CrossSocket, 256)]);
    assert_eq!(sets(&topology, &cpus, 4).len(), 256);
}

#[test]
fn too_few_cpus_give_no_family() {
    let (topology, cpus) = server(1, 3, 1);
    assert!(families(&topology, &cpus[..1], 2).is_empty());
    assert!(families(&topology, &cpus, 4).is_empty());
}
