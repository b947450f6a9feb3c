//! `tsotrace litmus` against herd7 and litmus7, in one run.
//!
//! `cargo bench --bench litmus [-- PART...]`, where the parts are `rate`, `model` and `reach`. The
//! last two read the public tests under `$TSOTRACE_CORPORA`. A peer that is not on `PATH` is left
//! out, and the figure is then an absolute one.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use serde_json::Value;

/// The built-in tests that are raced, each with the cache hints that diy7 would give it.
const RACED: [(&str, &str, &str); 2] = [
    ("SB", include_str!("../src/model/litmus/builtin/SB.litmus"), "0:x=F,0:y=T,1:y=F,1:x=T"),
    ("R", include_str!("../src/model/litmus/builtin/R.litmus"), "0:x=F,0:y=W,1:y=F,1:x=T"),
];
const REPEATS: usize = 5;

fn main() {
    let asked: Vec<_> = std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    let wants = |part: &str| asked.is_empty() || asked.iter().any(|name| name == part);
    if wants("rate") {
        RACED.into_iter().for_each(|(name, text, hints)| rate(name, text, hints));
    }
    for (name, part) in [("model", model as fn(&[Entry])), ("reach", reach)] {
        match std::env::var_os("TSOTRACE_CORPORA") {
            _ if !wants(name) => {}
            Some(corpora) => part(&corpus(&Path::new(&corpora).join("litmus"))),
            None => println!("{name}: skipped, since TSOTRACE_CORPORA is not set"),
        }
    }
}

fn tsotrace() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tsotrace"));
    command.arg("litmus");
    command
}

fn on_path(program: &str) -> bool {
    Command::new(program).arg("-version").output().is_ok()
}

/// What a command printed, and the seconds that it took on the clock and on CPUs.
struct Timed {
    stdout: String,
    wall: f64,
    cpu: f64,
}

impl Timed {
    fn run(command: &mut Command) -> Self {
        let (start, cpu) = (Instant::now(), children_cpu_seconds());
        let output = command.output().unwrap();
        let (wall, cpu) = (start.elapsed().as_secs_f64(), children_cpu_seconds() - cpu);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Self { stdout: String::from_utf8(output.stdout).unwrap(), wall, cpu }
    }

    /// From a litmus7 log's line `Observation NAME Sometimes MATCHING OTHERS`.
    fn matches_a_second(&self) -> f64 {
        let line = self.stdout.lines().find(|line| line.starts_with("Observation ")).unwrap();
        line.split(' ').nth(3).unwrap().parse::<f64>().unwrap() / self.wall
    }
}

fn children_cpu_seconds() -> f64 {
    // SAFETY: zeroes are a valid `rusage`, and `getrusage` writes nothing but that struct.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        assert_eq!(libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage), 0);
        usage
    };
    [usage.ru_utime, usage.ru_stime].iter().map(|t| t.tv_sec as f64 + t.tv_usec as f64 / 1e6).sum()
}

fn median(mut measure: impl FnMut() -> f64) -> f64 {
    let mut samples = [(); REPEATS].map(|()| measure());
    samples.sort_by(f64::total_cmp);
    samples[REPEATS / 2]
}

/// Weak outcomes for each second that the whole process takes.
fn rate(name: &str, text: &str, hints: &str) {
    let rate =
        median(|| Timed::run(tsotrace().args([name, "--format", "litmus7"])).matches_a_second());
    println!("rate {name}: tsotrace with no flags, {rate:.0} weak outcomes a second");
    if !on_path("litmus7") {
        return println!("  an absolute figure: there is no litmus7 on PATH");
    }
    for barrier in ["user", "userfence", "timebase", "none"] {
        let (theirs, options) = best_of_litmus7(text, hints, barrier);
        let ratio = rate / theirs;
        println!("  litmus7 -barrier {barrier} {options}: {theirs:.0}, ratio {ratio:.1}");
    }
}

/// Builds the test with this barrier, sweeps its run-time options, and measures the best again.
fn best_of_litmus7(text: &str, hints: &str, barrier: &str) -> (f64, String) {
    let folder = tempfile::tempdir().unwrap();
    let source = folder.path().join("test.litmus");
    fs::write(&source, text.replacen('{', &format!("Prefetch={hints}\n{{"), 1)).unwrap();
    let fixed = "-avail 2 -affinity incr1 -preload custom -stride 1 -barrier".split(' ');
    Timed::run(
        Command::new("litmus7").args(fixed).args([barrier, "-o"]).args([folder.path(), &source]),
    );
    Timed::run(Command::new("make").current_dir(&folder));
    let run = |size: usize, options: &str, iterations: usize| {
        let mut command = Command::new(folder.path().join("test.exe"));
        command.args(options.split(' ')).args(["-r", &iterations.div_ceil(size).to_string()]);
        Timed::run(&mut command)
    };
    let mut trials = Vec::new();
    for size in [1000, 5000, 50_000] {
        for stride in [1, 9] {
            // The second gives each line to the thread that reads it, as tsotrace first guesses.
            for hints in [hints, "0:x=I,0:y=W,1:y=I,1:x=W"] {
                let options = format!("-s {size} -st {stride} -prf {hints}");
                trials.push((run(size, &options, 100_000), size, options));
            }
        }
    }
    trials.sort_by(|a, b| a.0.matches_a_second().total_cmp(&b.0.matches_a_second()));
    let (trial, size, options) = trials.pop().unwrap();
    let iterations = (100_000.0 * 0.3 / trial.wall) as usize;
    (median(|| run(size, &options, iterations).matches_a_second()), options)
}

/// A row of the corpus's `expected.tsv`.
struct Entry {
    path: PathBuf,
    weak_on_two_threads: bool,
}

fn corpus(folder: &Path) -> Vec<Entry> {
    let entry = |line: &str| {
        let fields: Vec<_> = line.split('\t').collect();
        Entry {
            path: folder.join(fields[0]),
            weak_on_two_threads: fields[1..3] == ["2", "Sometimes"],
        }
    };
    fs::read_to_string(folder.join("expected.tsv")).unwrap().lines().skip(1).map(entry).collect()
}

/// CPU time to print herd7's log of `litmus-tests-x86`.
fn model(corpus: &[Entry]) {
    let paths = corpus.iter().map(|entry| &entry.path);
    let paths: Vec<_> = paths.filter(|p| p.iter().any(|part| part == "litmus-tests-x86")).collect();
    let run = || Timed::run(tsotrace().args(["--format", "herd7"]).args(&paths));
    let ours = median(|| run().cpu);
    println!("model: tsotrace takes {ours:.3} s of CPU time for {} tests", paths.len());
    if !on_path("herd7") {
        return println!("  an absolute figure: there is no herd7 on PATH");
    }
    let theirs = Timed::run(Command::new("herd7").args(&paths));
    println!("  herd7: {:.1} s, ratio {:.0}", theirs.cpu, theirs.cpu / ours);
    // herd7 passes over a test whose name it has already seen, so its log is the shorter.
    let entries = |log: &str| -> HashSet<String> {
        let timeless = |entry: &str| entry.lines().filter(|l| !l.starts_with("Time ")).collect();
        log.split_terminator("\n\n").map(timeless).collect()
    };
    let (ours, theirs) = (entries(&run().stdout), entries(&theirs.stdout));
    let same = theirs.intersection(&ours).count();
    println!("  herd7's entries that ours match in all but time: {same} of {}", theirs.len());
}

/// How soon the weak outcome appears on each two-thread test that has one.
fn reach(corpus: &[Entry]) {
    let paths = corpus.iter().filter(|entry| entry.weak_on_two_threads).map(|entry| &entry.path);
    let mut waits = Vec::new();
    for _ in 0..REPEATS {
        let run = Timed::run(tsotrace().args(["--until-found", "--json"]).args(paths.clone()));
        for line in run.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
            let wait = line["hardware"]["found_after"].as_f64().unwrap_or(f64::INFINITY);
            waits.push((wait, line["file"].as_str().unwrap().to_owned()));
        }
    }
    waits.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (found, resisted) = waits.split_at(waits.partition_point(|(wait, _)| *wait <= 1.0));
    println!(
        "reach: {} tests, {REPEATS} runs each; found within 1 s in {}",
        paths.count(),
        found.len()
    );
    if let Some((slowest, file)) = found.last() {
        println!("  median {:.3} s, slowest {slowest:.3} s ({file})", found[found.len() / 2].0);
    }
    resisted.iter().for_each(|(_, file)| println!("  resisted: {file}"));
}
