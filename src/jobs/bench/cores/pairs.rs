//! Which pairs of CPUs to measure when there is no time for all.

use std::collections::BTreeMap;

use crate::base::{ColdSort, CpuId};
use crate::hardware::host::{Relation, cpu_pairs};

/// Up to `limit` pairs in rising order, but at least one of each relation that occurs.
///
/// The relations take turns, so that the few pairs of SMT siblings are not crowded out. A higher
/// limit only adds pairs, so that two runs on one machine can be compared.
pub(super) fn choose(
    cpus: &[CpuId],
    relation: impl Fn(CpuId, CpuId) -> Relation,
    limit: usize,
) -> Vec<[CpuId; 2]> {
    let mut cpus = cpus.to_vec();
    cpus.cold_sort();
    let mut by_relation: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for [a, b] in cpu_pairs(&cpus) {
        by_relation.entry(relation(a, b)).or_default().push([a, b]);
    }
    let limit = limit.max(by_relation.len());
    let mut ranked = Vec::new();
    for mut pairs in by_relation.into_values() {
        fastrand::Rng::with_seed(0).shuffle(&mut pairs);
        ranked.extend(pairs.into_iter().enumerate());
    }
    ranked.cold_sort();
    let mut chosen: Vec<_> = ranked.into_iter().take(limit).map(|(_, pair)| pair).collect();
    chosen.cold_sort();
    chosen
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two sockets of 64 cores with two threads each.
    fn relation(a: CpuId, b: CpuId) -> Relation {
        match (a.0 / 2 == b.0 / 2, a.0 / 128 == b.0 / 128) {
            (true, _) => Relation::SmtSibling,
            (false, true) => Relation::SameSocket,
            (false, false) => Relation::OtherSocket,
        }
    }

    #[test]
    fn a_small_machine_is_measured_in_full() {
        let pairs = choose(&[9, 0, 4].map(CpuId), relation, 100);
        assert_eq!(pairs, [[0, 4], [0, 9], [4, 9]].map(|pair| pair.map(CpuId)));
        assert!(choose(&[CpuId(3)], relation, 100).is_empty());
    }

    #[test]
    fn a_large_machine_is_sampled_evenly_and_repeatably() {
        let cpus: Vec<_> = (0..256).map(CpuId).collect();
        for (limit, each) in [(300, 100), (0, 1)] {
            let pairs = choose(&cpus, relation, limit);
            for kind in [Relation::SmtSibling, Relation::SameSocket, Relation::OtherSocket] {
                assert_eq!(pairs.iter().filter(|&&[a, b]| relation(a, b) == kind).count(), each);
            }
            let more = choose(&cpus, relation, limit + 50);
            assert!(pairs.iter().all(|pair| more.contains(pair)));
        }
    }
}
