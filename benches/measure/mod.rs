//! Runs a command, and measures its time and memory.

use std::io::{self, Read};
use std::process::{Command, Stdio};
use std::time::Instant;

use core_affinity::CoreId;
use serde_json::Value;

pub struct Measured {
    pub stdout: String,
    pub seconds: f64,
    pub peak_mib: f64,
}

/// `core` confines the command to one CPU.
pub fn tsotrace(args: &[&str], core: Option<CoreId>) -> Measured {
    // A child inherits the affinity of the thread that starts it.
    let run = || {
        assert!(core.is_none_or(core_affinity::set_for_current));
        command(Command::new(env!("CARGO_BIN_EXE_tsotrace")).args(args)).unwrap()
    };
    std::thread::scope(|scope| scope.spawn(run).join().unwrap())
}

pub fn command(command: &mut Command) -> io::Result<Measured> {
    let start = Instant::now();
    let mut child = command.stdout(Stdio::piped()).spawn()?;
    let mut stdout = String::new();
    child.stdout.take().unwrap().read_to_string(&mut stdout)?;
    // SAFETY: all zeros is a valid `rusage`, and both pointers are to live locals.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        assert!(libc::wait4(child.id() as i32, &mut 0, 0, &mut usage) > 0);
        usage
    };
    let seconds = start.elapsed().as_secs_f64();
    Ok(Measured { stdout, seconds, peak_mib: usage.ru_maxrss as f64 / 1024.0 })
}

impl Measured {
    pub fn lines(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}
