//! The same histories through both checkers. The Jepsen rows need `TSOTRACE_CORPORA`.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use porcupine_rs::CheckResult;
use tsotrace::{Condition, Verdict};

use crate::porcupine::{self, FromJson, Kv, Register};
use crate::simulate::{json_lines, simulate};
use crate::{fastest, read};

pub fn run() {
    println!("histories                 tsotrace  porcupine-rs    ratio  target");
    compare::<Register<0>>(
        "100,000 register ops",
        &[json_lines(&simulate(2, 100_000, false))],
        "20x",
    );
    match std::env::var_os("TSOTRACE_CORPORA").map(PathBuf::from) {
        Some(corpora) => {
            compare::<Register<-1>>(
                "Jepsen etcd",
                &exported(corpora.join("jepsen/porcupine/etcd")),
                "1x",
            );
            compare::<Kv>("Jepsen kv", &exported(corpora.join("jepsen/porcupine/kv")), "1x");
        }
        None => println!("(set TSOTRACE_CORPORA for the Jepsen histories)"),
    }
}

/// Each file of a folder as JSON Lines, so that both checkers start from the same operations.
fn exported(folder: PathBuf) -> Vec<String> {
    let export = |path| {
        Command::new(env!("CARGO_BIN_EXE_tsotrace")).arg("export").arg(path).output().unwrap()
    };
    let files = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    files.map(|path| String::from_utf8(export(path).stdout).unwrap()).collect()
}

fn compare<M: FromJson>(name: &str, texts: &[String], target: &str) {
    const PATIENCE: Duration = Duration::from_secs(5);
    let (mut ours, mut theirs, mut timeouts) = (0.0, 0.0, 0);
    for text in texts {
        let (history, operations) = (read(text), porcupine::operations::<M>(text));
        let (verdict, our_time) = fastest(|| history.check(Condition::Lin));
        let (result, their_time) =
            fastest(|| porcupine_rs::check_operations_timeout(&operations, PATIENCE));
        match result {
            CheckResult::Ok => assert_eq!(verdict, Verdict::Ok),
            CheckResult::Illegal => assert_eq!(verdict, Verdict::Violation),
            CheckResult::Unknown => timeouts += 1,
        }
        (ours, theirs) = (ours + our_time, theirs + their_time);
    }
    let note = if timeouts > 0 {
        format!("  ({timeouts} of its checks timed out)")
    } else {
        String::new()
    };
    println!(
        "{name:<22} {:>8.1} ms {:>10.1} ms {:>7.0}x  {target:>6}{note}",
        ours * 1e3,
        theirs * 1e3,
        theirs / ours
    );
}
