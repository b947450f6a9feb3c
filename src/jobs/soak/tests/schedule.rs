//! The order of waves.

use std::collections::{BTreeMap, BTreeSet};

use super::server;
use crate::hardware::subjects;
use crate::jobs::soak::{Micros, Schedule, SoakSettings, Workload, WorkloadKind};

fn schedule(sockets: u32, cores: u32, threads: u32, shard: &str) -> Schedule {
    let (topology, cpus) = server(sockets, cores, threads);
    let (time, shard) = (Micros(10_000_000), shard.parse().unwrap());
    let settings = SoakSettings { time, shard, seed: 100, ..SoakSettings::default() };
    Schedule::new(Workload::defaults().unwrap(), &topology, &cpus, &settings)
}

#[test]
fn every_workload_has_a_turn_first_and_every_place_in_the_end() {
    let schedule = schedule(2, 2, 2, "1/1");
    let all: BTreeSet<_> = schedule.workloads().collect();
    let waves = |passes| (0..passes * all.len() as u64).map(|it| schedule.wave(it).unwrap());
    assert_eq!(waves(1).map(|wave| wave.workload.id()).collect::<BTreeSet<_>>(), all);
    assert!(schedule.stretch.as_secs_f64() * all.len() as f64 <= 10.0);

    let mut places = BTreeMap::<_, BTreeSet<_>>::new();
    for wave in waves(64) {
        let sets = wave.places.iter().map(|place| &place.cpus);
        places.entry(wave.workload.id().name).or_default().extend(sets);
    }
    let sets = |name: &str, width| places[name].iter().filter(|set| set.len() == width).count();
    assert_eq!([sets("seqlock", 2), sets("peterson", 2), sets("SB", 2)], [28; 3]);
    assert_eq!([sets("peterson", 4), sets("SB", 4), sets("IRIW", 2)], [0; 3]);
    assert!(sets("memory-stress", 4) > 0 && sets("WRC", 3) > 0 && sets("IRIW", 4) > 0);
}

#[test]
fn the_defaults_hold_no_broken_subject_and_leave_out_what_cannot_run() {
    let schedule = schedule(1, 2, 1, "1/1");
    let mut subjects =
        schedule.workloads().filter(|workload| workload.kind == WorkloadKind::Subject);
    assert!(subjects.all(|workload| !subjects::named(&workload.name).unwrap().broken));
    let left_out: Vec<_> = schedule.left_out.iter().map(|workload| &workload.name).collect();
    assert_eq!(left_out, ["WRC", "RWC", "IRIW", "IRIW+mfences"]);
    assert!(self::schedule(1, 1, 1, "1/1").wave(0).is_none());
}

#[test]
fn shards_share_out_the_seeds_and_start_apart() {
    let shards = ["1/3", "2/3", "3/3"].map(|shard| schedule(1, 2, 1, shard));
    let turns = shards[0].workloads().len().div_ceil(3) as u64;
    let waves = || shards.iter().flat_map(|shard| (0..turns).map(|it| shard.wave(it).unwrap()));
    let mut seeds: Vec<_> = waves().map(|wave| wave.seed).collect();
    seeds.sort_unstable();
    assert_eq!(seeds, Vec::from_iter(100..100 + 3 * turns));
    let workloads: BTreeSet<_> = waves().map(|wave| wave.workload.id()).collect();
    assert_eq!(workloads, shards[0].workloads().collect());
}
