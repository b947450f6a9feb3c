//! Soaks that are signalled, killed, paused, moved, or run out of disk.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use serde_json::Value;

use crate::common::{Output, signal, skip_loudly, tsotrace, turn_on_host_that_runs};
use crate::{soak, sum, totals, turn_on_fit_host};

fn command(folder: &Path, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tsotrace"));
    command.args(["soak", "--json", "--out"]).arg(folder).args(args.split(' '));
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// Returns once the soak has announced itself, and is into its first stretch.
fn started(folder: &Path, args: &str) -> Child {
    let mut child = command(folder, args).spawn().unwrap();
    // A byte at a time, so that nothing after the line is taken.
    let mut lines = BufReader::with_capacity(1, child.stderr.as_mut().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().starts_with("Soaking")));
    sleep(Duration::from_millis(150));
    child
}

#[test]
fn an_interrupt_or_a_termination_ends_with_a_summary() {
    let Some(_turn) = turn_on_host_that_runs() else { return };
    for number in [libc::SIGINT, libc::SIGTERM] {
        let root = tempfile::tempdir().unwrap();
        let child = started(root.path(), "--time 30s");
        soak(root.path(), "--resume").assert_refused(&["another soak"]);
        signal(child.id() as i32, number);
        let output = Output::of(child);
        assert!(output.status == 3 && output.stderr.contains("to go"), "{output:?}");
        assert_eq!(totals(&[root.path()]).stdout, output.stdout);
    }
}

/// Each kill leaves a folder that opens, has every violation that was announced, and resumes.
#[test]
fn kills_lose_no_violation_that_was_announced() {
    let kills: u32 = std::env::var("TSOTRACE_KILLS").map_or(6, |kills| kills.parse().unwrap());
    let Some(_turn) = turn_on_fit_host() else { return };
    let root = tempfile::tempdir().unwrap();
    // These fail within milliseconds and in many ways, so a kill often falls in a write.
    let args = "--resume --time 1h peterson-unfenced spinlock-unlocked-rmw seqlock-no-recheck \
                hw-queue-unlocked-rmw work-stealing-unfenced publish-nontemporal";
    let (mut announced, mut operations) = (Vec::new(), 0.0);
    let mut in_all = 0;
    for kill in 0..kills {
        // A folder soon has every kind, so take a fresh one now and then.
        let out = root.path().join((kill / 2).to_string());
        if kill % 2 == 0 {
            (announced, operations) = (Vec::new(), 0.0);
        }
        let mut child = command(&out, args).spawn().unwrap();
        sleep(Duration::from_millis(fastrand::u64(..500)));
        child.kill().unwrap();
        let output = Output::of(child);
        assert_eq!(output.status, -1, "it did not resume: {output:?}");
        let news = output.stderr.lines().filter_map(|it| it.strip_prefix("warning: violation in "));
        announced.extend(news.map(String::from));
        if !out.join(".lock").exists() {
            assert!(announced.is_empty(), "it died before it began: {output:?}");
            continue;
        }
        in_all += announced.len();

        let opened = totals(&[&out]);
        assert_ne!(opened.status, 2, "{opened:?}");
        let (lines, kept) = (opened.json(), kept_violations(&opened.json()));
        for news in &announced {
            let is_it = |(name, signature): &(String, String)| {
                news.starts_with(&format!("{name} on")) && news.ends_with(signature)
            };
            assert!(kept.iter().any(is_it), "`{news}` was lost: {opened:?}");
        }
        assert!(sum(&lines, "operations") >= operations);
        operations = sum(&lines, "operations");
    }
    if in_all == 0 {
        skip_loudly("no soak lived to announce a violation");
    }
}

/// The workload and signature of each, having checked that its recording is whole and fails.
fn kept_violations(lines: &[Value]) -> Vec<(String, String)> {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let mut kept = Vec::new();
    for line in lines {
        for violation in line["distinct_violations"].as_array().unwrap() {
            assert_eq!(tsotrace(["check", &text(&violation["recording"])]).status, 1);
            kept.push((text(&line["workload"]), text(&violation["signature"])));
        }
    }
    kept
}

#[test]
fn a_disk_that_fills_gives_a_clear_error_and_leaves_a_folder_that_resumes() {
    let Some(_turn) = turn_on_host_that_runs() else { return };
    let root = tempfile::tempdir().unwrap();
    // A limit on a file's size stands in for the disk: it is enough for a few workloads' counts.
    let limit = libc::rlimit { rlim_cur: 4000, rlim_max: 4000 };
    let mut command = command(root.path(), "--time 3s");
    // SAFETY: `setrlimit` is a bare system call, and only reads `limit`.
    unsafe { command.pre_exec(move || Ok(_ = libc::setrlimit(libc::RLIMIT_FSIZE, &limit))) };
    let output = Output::of(command.spawn().unwrap());
    output.assert_refused(&["cannot save", "File too large", "--resume"]);
    assert!(!output.json().is_empty(), "what was found is still printed");
    assert_ne!(totals(&[root.path()]).status, 2);
    assert!(!soak(root.path(), "--resume --time 200ms --json").json().is_empty());
}

#[test]
fn a_file_error_that_passes_costs_nothing() {
    let Some(_turn) = turn_on_host_that_runs() else { return };
    let root = tempfile::tempdir().unwrap();
    let mut child = started(root.path(), "--time 1h spinlock");
    let scratch = root.path().join(".scratch");
    fs::remove_dir_all(&scratch).unwrap();
    fs::write(&scratch, "in the way").unwrap();
    let mut lines = BufReader::new(child.stderr.as_mut().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().ends_with("the soak goes on")));
    fs::remove_file(scratch).unwrap();
    signal(child.id() as i32, libc::SIGINT);
    let output = Output::of(child);
    assert!(
        [0, 3].contains(&output.status) && sum(&output.json(), "stretches") > 0.0,
        "{output:?}"
    );
    assert_eq!(totals(&[root.path()]).stdout, output.stdout);
}

#[test]
fn time_spent_stopped_is_blind() {
    let Some(_turn) = turn_on_fit_host() else { return };
    let root = tempfile::tempdir().unwrap();
    let child = started(root.path(), "--time 1s spinlock");
    signal(child.id() as i32, libc::SIGSTOP);
    sleep(Duration::from_millis(1500));
    signal(child.id() as i32, libc::SIGCONT);
    let lines = Output::of(child).json();
    assert_eq!(sum(&lines, "violations"), 0.0);
    assert!(sum(&lines, "blind_seconds") > sum(&lines, "good_seconds"), "{lines:?}");
}

#[test]
fn threads_that_lose_their_cpu_void_the_stretch() {
    let Some(_turn) = turn_on_fit_host() else { return };
    let root = tempfile::tempdir().unwrap();
    let mut child = started(root.path(), "--time 1500ms spinlock");
    // SAFETY: all zeros is an empty set, and the calls touch only that.
    let here = unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        libc::CPU_SET(libc::sched_getcpu() as usize, &mut set);
        set
    };
    // This is what the kernel does to the threads of a CPU that goes offline.
    while child.try_wait().unwrap().is_none() {
        for task in fs::read_dir(format!("/proc/{}/task", child.id())).unwrap().flatten() {
            let id = task.file_name().to_str().unwrap().parse().unwrap();
            // SAFETY: the call only reads the set, whose size it is given.
            unsafe { libc::sched_setaffinity(id, size_of_val(&here), &here) };
        }
        sleep(Duration::from_millis(100));
    }
    let lines = Output::of(child).json();
    assert_eq!(sum(&lines, "violations"), 0.0);
    assert!(sum(&lines, "void_seconds") > sum(&lines, "good_seconds"), "{lines:?}");
}
