//! Ctrl-C ends every command with what it has found, and what it had not finished is never ok.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::Child;
use std::thread::sleep;
use std::time::Duration;

use crate::common::{Output, hardware_turn, skip_loudly};
use crate::{Folder, ILLEGAL_TRACE, INVENTED, finish};

/// Waits until the command is running and has its handler.
fn await_start(child: &Child) {
    let is_ready = |status: String| {
        let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
        let caught = u64::from_str_radix(caught.trim(), 16).unwrap();
        status.contains("Name:\ttsotrace") && caught & 1 << (libc::SIGXFSZ - 1) != 0
    };
    let path = format!("/proc/{}/status", child.id());
    while !is_ready(fs::read_to_string(&path).unwrap()) {
        assert!(!fs::read_to_string(&path).unwrap().contains("State:\tZ"), "it ended by itself");
        sleep(Duration::from_millis(10));
    }
}

fn signal(child: &Child, signal: i32) {
    // SAFETY: the child has not been waited for, so the number is still its own.
    unsafe { libc::kill(child.id() as i32, signal) };
}

/// Sends two signals at once, as `timeout` does. Standard input stays open until the command ends.
fn interrupt(mut child: Child) -> Output {
    await_start(&child);
    sleep(Duration::from_millis(300));
    let _stdin = child.stdin.take();
    [libc::SIGINT, libc::SIGTERM].into_iter().for_each(|it| signal(&child, it));
    finish(child)
}

/// With one CPU the commands that need hardware end at once. A busy host will do.
fn two_cores() -> Option<fs::File> {
    if std::thread::available_parallelism().unwrap().get() < 2 {
        skip_loudly("there is only one CPU");
        return None;
    }
    Some(hardware_turn())
}

fn verdicts(output: &Output) -> Vec<String> {
    output.json().iter().map(|line| line["verdict"].as_str().unwrap().to_owned()).collect()
}

/// What was printed must tell `report` as much as the exit status told the user.
#[track_caller]
fn assert_inconclusive(folder: &Folder, output: &Output) {
    assert_eq!(output.status, 3, "{output:?}");
    fs::write(folder.0.path().join("printed.json"), &output.stdout).unwrap();
    let report = folder.run("tsotrace report printed.json");
    assert_eq!(report.status, 3, "{report:?}");
    folder.assert_no_partial_file();
}

#[test]
fn a_command_that_waits_for_input_stops() {
    for script in ["check -", "export -", "report -", "litmus - --model-only", "check fifo"] {
        let folder = Folder::with(&[("report.html", "earlier")]);
        let output = interrupt(folder.start(&format!("mkfifo fifo; tsotrace {script}")));
        assert_eq!(output.status, 3, "{script}: {output:?}");
        assert!((output.stdout + &output.stderr).contains("interrupted"), "{script}");
        assert_eq!(folder.read("report.html"), "earlier");
    }
}

#[test]
fn the_start_of_a_history_is_not_taken_for_all_of_it() {
    let folder = Folder::with(&[]);
    let mut child = folder.start("tsotrace check - --json");
    await_start(&child);
    child.stdin.as_mut().unwrap().write_all(INVENTED.replace('7', "1").as_bytes()).unwrap();
    signal(&child, libc::SIGINT);
    // This closes the pipe, as the writer's own death by Ctrl-C would.
    assert_inconclusive(&folder, &finish(child));
}

#[test]
fn check_keeps_the_traces_so_far_and_saves_their_witnesses() {
    let folder = Folder::with(&[]);
    let mut child = folder.start("tsotrace check - --json --save out");
    child.stdin.as_mut().unwrap().write_all(ILLEGAL_TRACE.as_bytes()).unwrap();
    let mut first = String::new();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut first).unwrap();
    assert!(first.contains(r#""verdict":"violation""#), "{first}");
    let output = interrupt(child);
    assert_eq!((output.status, verdicts(&output)), (1, vec!["inconclusive".into()]));
    assert_eq!(folder.run("tsotrace check out/stdin.tso.witness.axe").status, 1);
}

#[test]
fn files_that_check_never_reached_are_not_ok() {
    let folder = Folder::with(&[("a.jsonl", &INVENTED.replace('7', "1"))]);
    let many = "a.jsonl ".repeat(5000);
    let output = interrupt(folder.start(&format!("tsotrace check - {many} --json")));
    let verdicts = verdicts(&output);
    assert_eq!((verdicts.len(), &*verdicts[5000]), (5001, "inconclusive"));
    assert_inconclusive(&folder, &output);
}

#[test]
fn report_makes_a_page_of_what_it_has_read() {
    let folder = Folder::with(&[]);
    let script = "cp $SAMPLES/golden/samples/doctor.jsonl .; tsotrace report doctor.jsonl -";
    assert_eq!(interrupt(folder.start(script)).status, 3);
    assert!(folder.read("report.html").contains("interrupted before it had read everything"));
}

#[test]
fn explore_gives_every_search_a_line() {
    let folder = Folder::with(&[]);
    let script = "tsotrace explore ticket-lock spinlock --threads 4 --ops 4 --time 1h --json";
    let output = interrupt(folder.start(script));
    assert_eq!(verdicts(&output), ["inconclusive"; 2]);
    assert_inconclusive(&folder, &output);
}

#[test]
fn litmus_finishes_its_junit_file() {
    let Some(_turn) = two_cores() else { return };
    let folder = Folder::with(&[]);
    let output = interrupt(folder.start("tsotrace litmus SB MP --time 1h --json --junit out.xml"));
    assert_eq!(verdicts(&output), ["inconclusive"; 2]);
    assert!(folder.read("out.xml").contains(r#"tests="2" failures="0" errors="0" skipped="2""#));
    assert_inconclusive(&folder, &output);
}

#[test]
fn run_finishes_its_files_and_leaves_those_of_subjects_that_it_never_started() {
    let Some(_turn) = two_cores() else { return };
    let folder = Folder::with(&[("out/dcl.tsot", "earlier")]);
    let script = "tsotrace run seqlock dcl --time 1h --json --save out --junit out.xml";
    let child = folder.start(script);
    await_start(&child);
    sleep(Duration::from_secs(1));
    let output = interrupt(child);
    assert_eq!(verdicts(&output), ["inconclusive"; 2]);
    assert!(folder.read("out.xml").contains(r#"tests="2" failures="0" errors="0" skipped="2""#));
    assert_eq!(folder.read("out/dcl.tsot"), "earlier");
    for saved in output.json()[0]["saved"].as_array().unwrap() {
        assert_eq!(folder.run(&format!("tsotrace check {saved}")).status, 3);
    }
    assert_inconclusive(&folder, &output);
}

#[test]
fn doctor_and_bench_vouch_for_nothing() {
    let Some(_turn) = two_cores() else { return };
    let folder = Folder::with(&[]);
    assert_inconclusive(&folder, &interrupt(folder.start("tsotrace doctor --json")));
    let output = interrupt(folder.start("tsotrace bench cores --time 1h --json"));
    assert_eq!(output.status, 3, "{output:?}");
    // On a busy host there may be no figure yet.
    if !output.stdout.is_empty() {
        assert_inconclusive(&folder, &output);
    }
}
