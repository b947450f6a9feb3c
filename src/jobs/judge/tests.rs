//! Subjects that misbehave, and more threads than a small host has CPUs.

use std::fmt::Arguments;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tsotrace_asm::{Memory, NamedWords, Word};

use super::{Keep, Rig, Trial, TrialReport, judge_recording};
use crate::base::{Budget, Verdict};
use crate::check::history::Condition;
use crate::hardware::harness::{Call, Client, Object, Reply, Seat, Session, Sharing, Subject};
use crate::hardware::host::allowed_cpus;
use crate::hardware::subjects;
use crate::model::history::History;
use crate::model::history::recording::{EncodedRound, Ending, Origin, Reader, Writer};
use crate::model::machine::Model;
use crate::model::spec::counter;

/// Runs on `threads` threads, which share CPUs if they have to. Also checks that the saved
/// recording gets the run's verdict.
fn run(subject: &Subject, threads: usize, doubt: Option<&str>, time: Duration) -> TrialReport {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let cpus = allowed_cpus().iter().copied().cycle().take(threads).collect();
    let rig = Rig { cpus, obstacle: None, doubt: doubt.map(String::from) };
    let folder = tempfile::tempdir().unwrap();
    let (path, conditions) = (folder.path().join("run.tsot"), &[Condition::Tso]);
    let report = Trial {
        subject,
        rig: &rig,
        conditions,
        time,
        seed: 1,
        save: Some((&path, Keep::Everything)),
    }
    .run(&mut |_| {})
    .unwrap();
    let reader = Reader::new(std::fs::File::open(path).unwrap(), None).unwrap();
    let saved = judge_recording(reader, conditions, Model::Tso, Budget::DEFAULT).unwrap();
    let verdict = |tally: &super::Tally, ending| tally.verdict_on(&tally.standings[0], ending);
    assert_eq!(verdict(&saved.tally, &saved.ending), verdict(&report.tally, &report.ending));
    assert_eq!(saved.tally.operations, report.tally.operations);
    report
}

#[derive(Clone, Copy)]
enum Fault {
    WaitsForEver,
    SpinsOutsideTheHarness(&'static AtomicBool),
    Sleeps,
    Panics,
}

/// A correct counter, until its 40th addition.
struct Faulty {
    count: Word,
    calls: AtomicU64,
    fault: Fault,
}

impl NamedWords for Faulty {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        visit(format_args!("count"), &self.count);
    }
}

impl Object for Faulty {
    fn perform(&self, memory: &impl Memory, _: &mut Seat, call: Call) -> Reply {
        if self.calls.fetch_add(1, Relaxed) == 39 {
            match self.fault {
                Fault::WaitsForEver => {
                    _ = memory.wait_until(&self.count, |count| count == u64::MAX)
                }
                Fault::SpinsOutsideTheHarness(test_over) => while !test_over.load(Relaxed) {},
                Fault::Sleeps => std::thread::sleep(Duration::from_secs(3600)),
                Fault::Panics => panic!("out of luck"),
            }
        }
        memory.fetch_add(&self.count, call.args[0]);
        Reply::Done
    }
}

static ADDING: Client = Client {
    sessions: &[Session::new(1, &[counter::ADD])],
    sharing: Sharing::Among(1),
    length: 30,
};

fn failure_of(fault: Fault) -> String {
    let make = move |_| Faulty { count: Word::new(0), calls: 0.into(), fault };
    let subject = Subject::new("faulty", "", &counter::SPEC, &ADDING, make);
    let report = run(&subject, 2, None, Duration::from_secs(3600));
    assert_eq!((report.outcome(), report.tally.verdict()), (Verdict::Violation, Verdict::Ok));
    assert!(report.tally.operations >= 40, "what was recorded so far is kept");
    report.reason().unwrap()
}

#[test]
fn a_deadlock_is_reported() {
    assert!(failure_of(Fault::WaitsForEver).contains("hangs"));
    assert!(failure_of(Fault::Sleeps).contains("hangs"));
}

#[test]
fn a_spin_that_cannot_be_unwound_is_reported() {
    static TEST_OVER: AtomicBool = AtomicBool::new(false);
    let failure = failure_of(Fault::SpinsOutsideTheHarness(&TEST_OVER));
    TEST_OVER.store(true, Relaxed);
    assert!(failure.contains("hangs"));
}

#[test]
fn a_panic_is_reported_with_its_message() {
    assert!(failure_of(Fault::Panics).ends_with("panicked: out of luck"));
}

#[test]
fn a_clean_run_is_inconclusive_if_the_control_failed() {
    let report = run(
        &subjects::named("seqlock").unwrap(),
        2,
        Some("no store buffering"),
        Duration::from_millis(100),
    );
    assert_eq!((report.outcome(), report.tally.verdict()), (Verdict::Inconclusive, Verdict::Ok));
}

#[test]
fn a_word_that_is_not_listed_is_an_error_and_no_violation() {
    #[derive(Default)]
    struct Unlisted(Word);

    impl NamedWords for Unlisted {
        fn each_word(&self, _: &mut dyn FnMut(Arguments<'_>, &Word)) {}
    }

    impl Object for Unlisted {
        fn perform(&self, memory: &impl Memory, _: &mut Seat, call: Call) -> Reply {
            memory.fetch_add(&self.0, call.args[0]);
            Reply::Done
        }
    }

    let subject =
        &Subject::new("unlisted", "", &counter::SPEC, &ADDING, |_| Unlisted::default()).traced();
    let rig = &Rig {
        cpus: allowed_cpus().iter().copied().cycle().take(2).collect(),
        obstacle: None,
        doubt: None,
    };
    let (conditions, time) = (&[Condition::Tso], Duration::from_secs(60));
    let error =
        Trial { subject, rig, conditions, time, seed: 1, save: None }.run(&mut |_| {}).unwrap_err();
    assert!(error.to_string().contains("`each_word` does not list"), "{error}");
}

#[test]
fn three_traced_threads_replay_as_legal_tso() {
    for name in ["spinlock", "seqlock-multi", "memory-stress"] {
        let subject = subjects::named(name).unwrap().traced();
        let report = run(&subject, 3, None, Duration::from_millis(200));
        assert_eq!(report.tally.replays.unwrap().verdict(), Verdict::Ok, "{name}");
    }
}

#[test]
fn three_threads_raise_no_false_alarm() {
    for name in ["seqlock", "seqlock-multi", "spinlock", "ticket-lock", "dcl", "hw-queue"] {
        let report = run(&subjects::named(name).unwrap(), 3, None, Duration::from_millis(500));
        assert_eq!((report.tally.verdict(), report.ending.failure), (Verdict::Ok, None), "{name}");
        assert!(report.tally.rounds >= 3);
    }
}

#[test]
fn a_recording_that_was_voided_has_no_violations() {
    let torn = r#"{"tsotrace": 1, "spec": "seqlock"}
        {"thread": 0, "op": "read", "result": [1, 2], "inv": 1, "ret": 2}"#;
    let history = History::read(torn.as_bytes(), None).unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    let verdict = |void| {
        let mut writer =
            Writer::create(file.path(), &Origin::here("torn", history.spec, 0, &[])).unwrap();
        writer.round(&EncodedRound::new(&history.clone().into())).unwrap();
        writer
            .finish(history.skew, &Ending { failure: None, doubt: Some("why".into()), void })
            .unwrap();
        let reader = Reader::new(std::fs::File::open(file.path()).unwrap(), None).unwrap();
        let saved =
            judge_recording(reader, &[Condition::Tso], Model::Tso, Budget::DEFAULT).unwrap();
        saved.tally.verdict_on(&saved.tally.standings[0], &saved.ending)
    };
    assert_eq!([verdict(false), verdict(true)], [Verdict::Violation, Verdict::Inconclusive]);
}
