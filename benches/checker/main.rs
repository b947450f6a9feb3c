//! The history checker beside `porcupine-rs`, and how it scales. Reading the text is not timed.
//!
//! The Jepsen rows need `TSOTRACE_CORPORA`.

mod porcupine;
mod simulate;

use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use porcupine_rs::CheckResult;
use tsotrace::{Condition, History, Verdict};

use porcupine::{FromJson, Kv, Register};
use simulate::{json_lines, simulate};

fn main() {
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

    println!("\ntso, simulated  threads  seconds  M ops/s");
    let simulated = |threads, count| read(&json_lines(&simulate(threads, count, true)));
    let check = |history: &History| assert_eq!(history.check(Condition::Tso), Verdict::Ok);
    for threads in [2, 4, 8, 16] {
        let history = simulated(threads, 1_000_000);
        let ((), seconds) = fastest(|| check(&history));
        println!("1 million ops   {threads:>7}  {seconds:>7.3}  {:>7.1}", 1.0 / seconds);
    }

    // Ten short checks in a row last as long as the long one, so both meet the same noise.
    let (short, long) = (simulated(2, 1_000_000), simulated(2, 10_000_000));
    let pair = || {
        let ((), ten_short) = timed(|| (0..10).for_each(|_| check(&short)));
        10.0 * timed(|| check(&long)).1 / ten_short
    };
    let mut ratios = [(); 5].map(|()| pair());
    ratios.sort_by(f64::total_cmp);
    let [least, _, median, _, most] = ratios;
    println!(
        "\n10 million ops take {median:.1}x the time of 1 million, from {least:.1} to {most:.1} (target: at most 12x)"
    );
}

fn read(text: &str) -> History {
    History::read(text.as_bytes(), None).unwrap()
}

fn timed<T>(work: impl Fn() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

/// The least time of three runs.
fn fastest<T>(work: impl Fn() -> T) -> (T, f64) {
    (0..3).map(|_| timed(&work)).min_by(|a, b| a.1.total_cmp(&b.1)).unwrap()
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
