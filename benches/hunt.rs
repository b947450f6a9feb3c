//! How fast `tsotrace hunt` runs executions and finds bugs, beside plain native reruns.
//!
//! `TSOTRACE_HUNT_PEER` may name a command to compare with. It is run with a number of executions
//! and a program as its last two arguments.

#[path = "../tests/hunt/build.rs"]
mod build;
#[allow(dead_code, reason = "this benchmark needs no wall time and no memory")]
mod measure;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

const EXECUTIONS: u32 = 50_000;
const NATIVE_RUNS: u32 = 1000;
const SEEDS: u64 = 21;

fn main() {
    let folder = tempfile::tempdir().unwrap();
    let program = |name: &str, fixed: bool| -> PathBuf {
        if !name.contains('.') {
            return build::crate_test(if fixed { "fixed" } else { "buggy" }, name);
        }
        let flags = if fixed { &["-DFIXED"][..] } else { &[] };
        build::compile(&build::source(&format!("failing/{name}")), flags, folder.path())
    };

    println!("Executions a CPU second, of the fixed program, with its start-up:");
    for name in ["store_buffering.c", "futures"] {
        let program = program(name, true);
        let ours = rate(EXECUTIONS, || assert_eq!(hunt(&program, 1, EXECUTIONS)["verdict"], "ok"));
        let native = rate(NATIVE_RUNS, || assert_eq!(native_failures(&program), 0));
        print!(
            "{name:20} hunt {ours:6.0}, {:5.1} times native reruns ({native:.0})",
            ours / native
        );
        if let Ok(peer) = std::env::var("TSOTRACE_HUNT_PEER") {
            let mut peer = Command::new(peer);
            let theirs = rate(EXECUTIONS, || {
                _ = build::succeed(peer.arg(EXECUTIONS.to_string()).arg(&program))
            });
            print!(", {:.2} times the peer ({theirs:.0})", ours / theirs);
        }
        println!();
    }

    println!(
        "\nExecutions until the bug over {SEEDS} seeds, and failures in {NATIVE_RUNS} native runs:"
    );
    for name in [
        "store_buffering.c",
        "hazard_pointer.c",
        "work_stealing.c",
        "ring.c",
        "futures",
        "evmap",
        "crossfire",
        "deque",
    ] {
        let program = program(name, false);
        let mut needed = Vec::from_iter((0..SEEDS).map(|seed| {
            let record = hunt(&program, seed, EXECUTIONS);
            assert_eq!(record["verdict"], "violation");
            record["executions"].as_u64().unwrap()
        }));
        needed.sort_unstable();
        let (median, most) = (needed[needed.len() / 2], needed[needed.len() - 1]);
        println!(
            "{name:20} median {median:4}, most {most:5}; natively {}",
            native_failures(&program)
        );
    }
}

fn hunt(program: &Path, seed: u64, executions: u32) -> Value {
    let options =
        format!("hunt --json --jobs 1 --time 10m --seed {seed} --executions {executions}");
    let arguments = Vec::from_iter(options.split(' ').chain(program.to_str()));
    measure::tsotrace(&arguments, None).lines().remove(0)
}

fn native_failures(program: &Path) -> usize {
    let fails = |_: &u32| !Command::new(program).stderr(Stdio::null()).status().unwrap().success();
    (0..NATIVE_RUNS).filter(fails).count()
}

/// `count` divided by the processor time of the children that `run` starts.
fn rate(count: u32, run: impl FnOnce()) -> f64 {
    let seconds = || {
        // SAFETY: all zeros is a valid `rusage`, and the pointer is to a live local.
        let usage = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
            usage
        };
        [usage.ru_utime, usage.ru_stime]
            .iter()
            .map(|it| it.tv_sec as f64 + it.tv_usec as f64 / 1e6)
            .sum::<f64>()
    };
    let before = seconds();
    run();
    f64::from(count) / (seconds() - before)
}
