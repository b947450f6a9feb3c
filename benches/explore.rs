//! Times `tsotrace explore` at the bounds that it is meant to reach. Fails if one takes too long.
//!
//! With `--far`, it goes on to larger bounds, which take about a minute.

mod measure;

use std::process::ExitCode;

const FOUR: [&str; 4] = ["seqlock", "spinlock", "ticket-lock", "dcl"];
const MUTANTS: [&str; 3] =
    ["spinlock-buffered-block", "ticket-lock-buffered-block", "dcl-buffered-block"];

/// Options, and the most seconds that each of the four may take with them.
const TARGETS: [(&str, f64); 4] = [
    ("--threads 3 --ops 3 --preemptions 2", 10.0),
    ("--threads 2 --ops 3", 10.0),
    ("--threads 3 --ops 2", 10.0),
    ("--threads 3 --ops 3", 60.0),
];
const SECONDS_TO_FIND_A_BUG: f64 = 2.0;

const FAR: [&str; 5] = [
    "seqlock --threads 4 --ops 3",
    "spinlock --threads 6 --ops 3",
    "ticket-lock --threads 4 --ops 3",
    "dcl --threads 4 --ops 2",
    "seqlock-multi --threads 2 --ops 6",
];

/// Prints a row, and says whether the command gave `verdict` in time.
fn row(command: &str, verdict: &str, limit: f64) -> bool {
    let args: Vec<_> = ["explore", "--json"].into_iter().chain(command.split(' ')).collect();
    let run = measure::tsotrace(&args, None);
    let result = &run.lines()[0];
    let met = result["verdict"] == verdict && run.seconds < limit;
    println!(
        "| `{command}` | {} | {} | {} | {:.2} | {:.0} |{}",
        result["verdict"].as_str().unwrap(),
        if result["complete"] == true { "yes" } else { "no" },
        result["states"],
        run.seconds,
        run.peak_mib,
        if met { "" } else { " MISSED" }
    );
    met
}

fn main() -> ExitCode {
    println!(
        "| `tsotrace explore` | Verdict | Complete | States | Seconds | MiB |\n|---|---|---|--:|--:|--:|"
    );
    let mut met = true;
    for (options, limit) in TARGETS {
        FOUR.iter().for_each(|subject| met &= row(&format!("{subject} {options}"), "ok", limit));
    }
    let listed = measure::tsotrace(&["list", "--json"], None).lines();
    let broken = listed.iter().filter(|line| line["expected"] == "violation");
    for subject in broken.map(|line| line["subject"].as_str().unwrap()).chain(MUTANTS) {
        met &= row(subject, "violation", SECONDS_TO_FIND_A_BUG);
    }
    if std::env::args().any(|arg| arg == "--far") {
        FAR.iter().for_each(|command| met &= row(command, "ok", f64::INFINITY));
    }
    if met { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
