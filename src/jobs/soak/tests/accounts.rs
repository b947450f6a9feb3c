//! What a stretch adds to the findings.

use std::fs;
use std::time::Duration;

use super::{place, workload};
use crate::base::{CpuId, Verdict};
use crate::hardware::subjects;
use crate::jobs::litmus::{self, Builtin, Model, Report, Run, Tuning};
use crate::jobs::soak::runner::MOST_SIGNATURES;
use crate::jobs::soak::stretch::{Evidence, Stretch, Went, of_litmus};
use crate::jobs::soak::wave::{self, Entry};
use crate::jobs::soak::{Counts, Fleet, Folder, Job, Loss, Micros, Place, Runner, Settings};

const SECOND: Duration = Duration::from_secs(1);

fn times(counts: &Counts) -> [u64; 3] {
    [counts.good, counts.blind, counts.void].map(|time| time.0 / 1000)
}

fn violating(signature: &str) -> Entry {
    let faults = vec![(signature.to_owned(), String::new())];
    let evidence = Some(Evidence { faults, recording: signature.into(), extension: "tsot" });
    let counts = Counts { violations: 1, ..Counts::default() };
    Entry::new(Went::Well { counts, time: SECOND, evidence }, 1.0)
}

#[test]
fn time_off_the_cpus_is_blind_and_lost_time_is_never_good() {
    let well = |share| {
        let went = Went::Well { counts: Counts::default(), time: SECOND, evidence: None };
        times(&Entry::new(went, share).counts)
    };
    assert_eq!([1.1, 0.97, 0.25].map(well), [[1000, 0, 0], [1000, 0, 0], [250, 750, 0]]);
    let lost = |loss| {
        times(&Entry::new(Went::Lost { loss, cause: String::new(), time: SECOND }, 1.0).counts)
    };
    assert_eq!([Loss::Blind, Loss::Void].map(lost), [[0, 1000, 0], [0, 0, 1000]]);
}

#[test]
fn a_cpu_that_has_gone_voids_stretches_that_would_have_failed() {
    let root = tempfile::tempdir().unwrap();
    let gone = Place { cpus: vec![CpuId(1022), CpuId(1023)], ..place() };
    let broken = Job::Subject(subjects::named("peterson-unfenced").unwrap());
    let test = Job::litmus(Builtin::STORE_BUFFERING.text.into()).unwrap();
    let (time, scratch) = (Duration::from_millis(20), &root.path().join("0.tsot"));
    let stretch = |job| Stretch { job, place: &gone, seed: 0, time, trust_clock: false, scratch };
    for entry in wave::run(&[stretch(&broken), stretch(&test)]) {
        let Entry { counts, lapse, evidence } = entry.unwrap();
        assert_eq!((counts.outcome(), counts.good), (Verdict::Inconclusive, Micros(0)));
        assert!(counts.void >= time.into() && evidence.is_none());
        assert!(lapse.unwrap().cause.contains("offline"));
    }
}

#[test]
fn a_forbidden_state_is_kept_with_its_test_and_a_doubtful_run_counts_nothing() {
    let source = Builtin::STORE_BUFFERING.text;
    let test = litmus::parse(source).unwrap();
    let outcomes = litmus::outcomes(&test, &litmus::BUDGET.start()).unwrap();
    let weak = outcomes.allowed(Model::Tso).next().unwrap().clone();
    let mut forbidden = weak.clone();
    forbidden.0[0] = 7;
    let run = Run {
        cpus: place().cpus,
        histogram: [(weak, 5), (forbidden, 2)].into(),
        filtered: 0,
        cut_off: 0,
        time: SECOND,
        found_after: None,
        tuning: Tuning::parse("batch=1", &test).unwrap(),
    };
    let conclusion = litmus::Conclusion::Violation;
    let report = Report { model: Model::Tso, outcomes, hardware: Some(run), conclusion };
    let Entry { counts, evidence, .. } = Entry::new(of_litmus(&test, b"source", &report), 1.0);
    assert_eq!([counts.operations, counts.anomalies, counts.violations], [7, 5, 2]);
    let Evidence { faults, recording, .. } = evidence.unwrap();
    assert_eq!((faults.len(), &recording[..]), (1, &b"source"[..]));
    assert!(faults[0].0.contains("=7;"), "{faults:?}");

    // With one CPU, `examine` has a doubt of its own and runs nothing.
    let settings = litmus::Settings {
        model: Model::Tso,
        cpus: Some(&[CpuId(0)]),
        time: SECOND,
        stop_when_found: false,
        strategy: litmus::Strategy::Search { hint: None },
        seed: 0,
        budget: litmus::BUDGET,
    };
    let conclusion = litmus::examine(&test, &settings).unwrap().conclusion;
    let went = of_litmus(&test, b"", &Report { conclusion, ..report });
    assert!(matches!(went, Went::Lost { loss: Loss::Blind, .. }), "{went:?}");
}

#[test]
fn endless_kinds_of_violation_take_bounded_disk_and_are_all_counted() {
    let root = tempfile::tempdir().unwrap();
    let folder = Folder::open(root.path()).unwrap();
    let mut runner = Runner::new(&folder, Vec::new(), Settings::default());
    for kind in (0..100).chain(0..100) {
        runner.enter(&workload("a/b"), &place(), 0, violating(&kind.to_string())).unwrap();
    }
    let Fleet { machines } = runner.results();
    let violations = &machines[0].findings.violations;
    assert_eq!(violations.iter().map(|violation| violation.count).sum::<u64>(), 200);
    assert_eq!(violations.len(), MOST_SIGNATURES + 1);
    assert_eq!(fs::read_dir(root.path().join("violations")).unwrap().count(), violations.len());
    assert_eq!(fs::read(violations[9].recording.as_ref().unwrap()).unwrap(), b"9");
}

#[test]
fn a_violation_whose_recording_cannot_be_saved_is_still_a_violation() {
    let root = tempfile::tempdir().unwrap();
    fs::write(root.path().join("violations"), "in the way").unwrap();
    let folder = Folder::open(root.path()).unwrap();
    let mut runner = Runner::new(&folder, Vec::new(), Settings::default());
    assert!(runner.enter(&workload("a"), &place(), 0, violating("torn")).is_err());
    let fleet = runner.results();
    assert_eq!(fleet.outcome(), Verdict::Violation);
    assert_eq!(fleet.machines[0].findings.violations[0].recording, None);
}
