//! Checks simulated traces of a million accesses, beside Axe if there is an `axe` on the `PATH`.
//!
//! Each program reads the same file and runs as a process of its own, in turns. Fails if a target
//! is missed.

#[path = "../tests/replay/simulate.rs"]
mod simulate;

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};
use std::time::Instant;

const ACCESSES: usize = 1_000_000;
const THREADS: [usize; 3] = [2, 4, 16];
const TURNS: usize = 3;
/// The least that Axe's time and memory may be, as multiples of ours.
const TIME_TARGET: f64 = 3.0;
const MEMORY_TARGET: f64 = 4.0;

#[derive(Clone, Copy)]
struct Cost {
    seconds: f64,
    megabytes: f64,
}

/// Runs a checker to its end. It must print `accepts`.
fn measure(command: &mut Command, accepts: &str) -> io::Result<Cost> {
    let start = Instant::now();
    let mut child = command.stdout(Stdio::piped()).spawn()?;
    let mut output = String::new();
    child.stdout.take().expect("stdout is piped").read_to_string(&mut output)?;
    // SAFETY: all zeros is a valid `rusage`, and the child is ours and has not been waited for.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::wait4(child.id() as libc::pid_t, std::ptr::null_mut(), 0, &mut usage);
        usage
    };
    assert!(output.contains(accepts), "{command:?} printed {output}");
    let megabytes = usage.ru_maxrss as f64 * 1024.0 / 1e6;
    Ok(Cost { seconds: start.elapsed().as_secs_f64(), megabytes })
}

fn ours(trace: &Path) -> io::Result<Cost> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tsotrace"));
    measure(command.args(["check", "--json"]).arg(trace), r#""tso":"ok""#)
}

/// `None` if it is not installed.
fn axe(trace: &Path) -> io::Result<Option<Cost>> {
    match measure(Command::new("axe").args(["check", "TSO"]).arg(trace), "OK") {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

fn median(mut costs: Vec<Cost>) -> Option<Cost> {
    costs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    costs.get(costs.len() / 2).copied()
}

fn main() -> io::Result<ExitCode> {
    let folder = tempfile::tempdir()?;
    let trace = folder.path().join("trace.axe");
    let mut met = true;
    println!("threads  tsotrace s      MB   Axe s      MB  times as fast  times less memory");
    for threads in THREADS {
        let mut file = BufWriter::new(File::create(&trace)?);
        simulate::write_trace(&mut file, threads, ACCESSES, 1)?;
        file.flush()?;
        let (mut our_costs, mut axe_costs) = (Vec::new(), Vec::new());
        for _ in 0..TURNS {
            our_costs.push(ours(&trace)?);
            axe_costs.extend(axe(&trace)?);
        }
        let ours = median(our_costs).expect("there is at least one turn");
        print!("{threads:7}  {:10.2}  {:6.0}", ours.seconds, ours.megabytes);
        let Some(axe) = median(axe_costs) else {
            println!("  no `axe` on the PATH");
            continue;
        };
        let (time, memory) = (axe.seconds / ours.seconds, axe.megabytes / ours.megabytes);
        println!("  {:6.2}  {:6.0}  {time:13.1}  {memory:17.1}", axe.seconds, axe.megabytes);
        met &= time >= TIME_TARGET && memory >= MEMORY_TARGET;
    }
    if !met {
        eprintln!("missed: {TIME_TARGET} times as fast as Axe, in 1/{MEMORY_TARGET} of its memory");
    }
    Ok(if met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
