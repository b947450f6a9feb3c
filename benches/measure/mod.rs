//! Runs the `tsotrace` command, and measures its time and memory.

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::Instant;

use core_affinity::CoreId;
use serde_json::Value;

pub struct Run {
    pub lines: Vec<Value>,
    pub seconds: f64,
    pub peak_mib: f64,
}

/// `core` confines the command to one CPU.
#[expect(clippy::zombie_processes, reason = "`wait4` reaps the child, to get its own peak memory")]
pub fn tsotrace(args: &[&str], core: Option<CoreId>) -> Run {
    // A child inherits the affinity of the thread that starts it.
    let run = || {
        assert!(core.is_none_or(core_affinity::set_for_current));
        let start = Instant::now();
        let mut child = Command::new(env!("CARGO_BIN_EXE_tsotrace"))
            .args(args)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut stdout = String::new();
        child.stdout.take().unwrap().read_to_string(&mut stdout).unwrap();
        // SAFETY: all zeros is a valid `rusage`, and both pointers are to live locals.
        let usage = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            assert!(libc::wait4(child.id() as i32, &mut 0, 0, &mut usage) > 0);
            usage
        };
        let seconds = start.elapsed().as_secs_f64();
        let lines = stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        Run { lines, seconds, peak_mib: usage.ru_maxrss as f64 / 1024.0 }
    };
    std::thread::scope(|scope| scope.spawn(run).join().unwrap())
}
