//! Folders of made-up results: writing, reading and merging.

use std::fs;
use std::path::Path;

use super::{place, workload};
use crate::base::{CpuId, Verdict};
use crate::hardware::host::{Host, TickRate};
use crate::jobs::soak::{
    Counts, Fleet, Folder, Lapse, Leg, Loss, Micros, Place, Settings, Violation,
};

fn leg_on(name: &str) -> Leg {
    let host = Host { name: name.to_owned(), ..Host::this().clone() };
    let mut leg = Leg::new(host, TickRate(2.5), Settings::default());
    leg.findings.planned.insert(workload("seqlock"));
    leg
}

/// Adds a wave of one good stretch.
fn work(leg: &mut Leg, operations: u64) {
    let (good, staleness) = (Micros(1_000_000), [(127, 1)].into());
    let counts = Counts { stretches: 1, operations, good, staleness, ..Counts::default() };
    leg.findings.add_counts(workload("seqlock"), place(), &counts);
    leg.waves += 1;
}

fn violation(recording: &str) -> Violation {
    Violation {
        workload: workload("seqlock"),
        signature: "torn".to_owned(),
        count: 1,
        place: place(),
        seed: 7,
        found_at: 100,
        explanation: "two\nlines".to_owned(),
        recording: Some(recording.into()),
    }
}

fn save(folder: &Path, leg: &Leg) {
    Folder::open(folder).unwrap().save(leg).unwrap();
}

fn bytes(leg: &Leg) -> Vec<u8> {
    let mut bytes = Vec::new();
    leg.write(&mut bytes).unwrap();
    bytes
}

fn full_leg() -> Leg {
    let mut leg = leg_on("a");
    work(&mut leg, 10);
    leg.findings.add_violation(violation("torn.tsot"));
    leg.findings.add_lapse(Lapse { loss: Loss::Void, cause: "CPU 1".into(), time: Micros(5) });
    leg
}

#[test]
fn a_leg_reads_back_as_it_was() {
    let leg = full_leg();
    assert_eq!(Leg::read(&bytes(&leg)[..]), Ok(leg));
}

#[test]
fn every_truncation_and_every_changed_byte_is_refused() {
    let bytes = bytes(&full_leg());
    for at in 0..bytes.len() - 1 {
        assert!(Leg::read(&bytes[..at]).is_err(), "cut at {at}");
        let mut changed = bytes.clone();
        changed[at] ^= 1;
        assert!(Leg::read(&changed[..]).is_err(), "changed at {at}");
    }
}

#[test]
fn a_recording_outside_the_folder_is_refused() {
    for name in ["../other.tsot", "/other.tsot", ""] {
        let mut leg = leg_on("a");
        leg.findings.add_violation(violation(name));
        assert!(Leg::read(&bytes(&leg)[..]).unwrap_err().to_string().contains("plain file name"));
    }
}

#[test]
fn copies_and_snapshots_count_once_and_legs_resumed_apart_all_count() {
    let root = tempfile::tempdir().unwrap();
    let [early, left, right] = ["early", "left", "right"].map(|name| root.path().join(name));
    let mut first = leg_on("a");
    work(&mut first, 1);
    save(&early, &first);
    work(&mut first, 10);
    for (folder, operations) in [(&left, 100), (&right, 1000)] {
        save(folder, &first);
        let mut second = Leg { number: 2, ..leg_on("a") };
        work(&mut second, operations);
        save(folder, &second);
    }
    let operations = |paths: &[&Path]| Fleet::read(paths).unwrap().total().operations;
    assert_eq!(operations(&[&left, &left]), 111);
    assert_eq!(operations(&[&early, &left]), 111);
    assert_eq!(operations(&[&left, &early]), 111);
    assert_eq!(operations(&[&right, root.path()]), 1111);
    assert_eq!(Fleet::read(&[root.path()]).unwrap().total().staleness, [(127, 4)].into());
}

#[test]
fn a_violation_is_counted_over_legs_and_keeps_the_recording_that_exists() {
    let root = tempfile::tempdir().unwrap();
    let folder = Folder::open(root.path()).unwrap();
    folder.save_recording("kept.tsot", b"evidence").unwrap();
    for name in ["lost.tsot", "kept.tsot", "lost.tsot"] {
        let mut leg = leg_on("a");
        leg.findings.add_violation(violation(name));
        folder.save(&leg).unwrap();
    }
    let fleet = Fleet::read(&[root.path()]).unwrap();
    let [violation] = &fleet.machines[0].findings.violations[..] else { panic!("{fleet:?}") };
    assert_eq!(violation.count, 3);
    assert_eq!(fs::read(violation.recording.as_ref().unwrap()).unwrap(), b"evidence");
}

#[test]
fn good_time_elsewhere_does_not_cover_for_a_blind_workload_or_an_idle_host() {
    let mut good = leg_on("a");
    work(&mut good, 1);
    assert_eq!(Fleet::of(vec![good.clone()]).outcome(), Verdict::Ok);
    assert_eq!(Fleet::of(vec![good.clone(), leg_on("b")]).outcome(), Verdict::Inconclusive);
    let lost = Counts { blind: Micros(9), void: Micros(9), ..Counts::default() };
    good.findings.add_counts(workload("dcl"), place(), &lost);
    assert_eq!(Fleet::of(vec![good]).outcome(), Verdict::Inconclusive);
}

#[test]
fn a_workload_that_never_ran_a_blind_set_or_a_withdrawn_failure_is_never_ok() {
    let outcome = |change: &dyn Fn(&mut Leg)| {
        let mut leg = leg_on("a");
        work(&mut leg, 1);
        change(&mut leg);
        Fleet::of(vec![Leg::read(&bytes(&leg)[..]).unwrap()]).outcome()
    };
    let add = |place: Place, counts: &Counts| {
        outcome(&|leg| leg.findings.add_counts(workload("seqlock"), place.clone(), counts))
    };
    let blind = Counts { stretches: 1, blind: Micros(9), ..Counts::default() };
    assert_eq!(add(place(), &blind), Verdict::Ok);
    assert_eq!(
        add(Place { cpus: vec![CpuId(2), CpuId(3)], ..place() }, &blind),
        Verdict::Inconclusive
    );
    assert_eq!(add(place(), &Counts { withdrawn: 1, ..blind }), Verdict::Inconclusive);
    assert_eq!(
        outcome(&|leg| _ = leg.findings.planned.insert(workload("dcl"))),
        Verdict::Inconclusive
    );
}

#[test]
fn shards_that_never_reported_are_named() {
    let shard = |text: &str| {
        let mut leg = leg_on(text);
        leg.settings.shard = text.parse().unwrap();
        leg
    };
    let fleet = Fleet::of(vec![shard("1/4"), shard("3/4"), shard("1/1")]);
    assert_eq!(fleet.missing_shards().map(String::from).collect::<Vec<_>>(), ["2/4", "4/4"]);
}

#[test]
fn a_soak_that_died_before_its_first_save_is_inconclusive() {
    let root = tempfile::tempdir().unwrap();
    assert!(Fleet::read(&[root.path()]).is_err());
    Folder::open(root.path()).unwrap();
    assert_eq!(Fleet::read(&[root.path()]).unwrap().outcome(), Verdict::Inconclusive);
}

#[test]
fn a_folder_has_one_writer() {
    let root = tempfile::tempdir().unwrap();
    let first = Folder::open(root.path()).unwrap();
    assert!(Folder::open(root.path()).unwrap_err().to_string().contains("another soak"));
    drop(first);
    assert!(Folder::open(root.path()).is_ok());
}
