//! Checks simulated traces of a million accesses, beside Axe if there is an `axe` on the `PATH`.
//!
//! Each program reads the same file and runs as a process of its own, in turns. Fails if a target
//! is missed.

mod measure;
#[path = "../tests/replay/simulate.rs"]
mod simulate;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::process::{Command, ExitCode};

use measure::Measured;

const ACCESSES: usize = 1_000_000;
const THREADS: [usize; 3] = [2, 4, 16];
const TURNS: usize = 3;
/// The least that Axe's time and memory may be, as multiples of ours.
const TIME_TARGET: f64 = 3.0;
const MEMORY_TARGET: f64 = 4.0;

fn ours(trace: &Path) -> Measured {
    let measured = measure::tsotrace(&["check", "--json", trace.to_str().unwrap()], None);
    assert_eq!(measured.lines()[0]["verdicts"]["tso"], "ok");
    measured
}

/// `None` if it is not installed.
fn axe(trace: &Path) -> io::Result<Option<Measured>> {
    match measure::command(Command::new("axe").args(["check", "TSO"]).arg(trace)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.inspect(|axe| assert!(axe.stdout.contains("OK"))).map(Some),
    }
}

fn median(mut costs: Vec<Measured>) -> Option<Measured> {
    costs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let middle = costs.len() / 2;
    costs.into_iter().nth(middle)
}

fn main() -> io::Result<ExitCode> {
    let folder = tempfile::tempdir()?;
    let trace = folder.path().join("trace.axe");
    let mut met = true;
    println!("threads  tsotrace s     MiB   Axe s     MiB  times as fast  times less memory");
    for threads in THREADS {
        let mut file = BufWriter::new(File::create(&trace)?);
        simulate::write_trace(&mut file, threads, ACCESSES, 1)?;
        file.flush()?;
        let (mut our_costs, mut axe_costs) = (Vec::new(), Vec::new());
        for _ in 0..TURNS {
            our_costs.push(ours(&trace));
            axe_costs.extend(axe(&trace)?);
        }
        let ours = median(our_costs).expect("there is at least one turn");
        print!("{threads:7}  {:10.2}  {:6.0}", ours.seconds, ours.peak_mib);
        let Some(axe) = median(axe_costs) else {
            println!("  no `axe` on the PATH");
            continue;
        };
        let (time, memory) = (axe.seconds / ours.seconds, axe.peak_mib / ours.peak_mib);
        println!("  {:6.2}  {:6.0}  {time:13.1}  {memory:17.1}", axe.seconds, axe.peak_mib);
        met &= time >= TIME_TARGET && memory >= MEMORY_TARGET;
    }
    if !met {
        eprintln!("missed: {TIME_TARGET} times as fast as Axe, in 1/{MEMORY_TARGET} of its memory");
    }
    Ok(if met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
