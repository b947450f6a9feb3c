//! What the end-to-end tests share.
#![allow(dead_code, unused_imports, reason = "each test binary uses its own part")]

mod host;

use std::ffi::OsStr;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

pub use host::{
    hardware_turn, skip_loudly, turn_on_fit_host, turn_on_host_that_runs, unless_blind,
};

/// A finished run of the `tsotrace` command.
#[derive(Debug)]
pub struct Output {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// Waits for a command whose output is piped. The status is -1 if a signal ended it.
    pub fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        let status = output.status.code().unwrap_or(-1);
        Self { status, stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    /// Stdout as one JSON value a line.
    pub fn json(&self) -> Vec<Value> {
        let parse = |line| serde_json::from_str(line).unwrap_or_else(|e| panic!("{e}: {self:?}"));
        self.stdout.lines().map(parse).collect()
    }

    /// Asserts that the input or usage was refused, with a message that holds all of `parts`.
    #[track_caller]
    pub fn assert_refused(&self, parts: &[&str]) {
        assert_eq!(self.status, 2, "{self:?}");
        for part in parts {
            assert!(self.stderr.contains(part), "no `{part}` in {self:?}");
        }
    }
}

pub fn tsotrace(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Output {
    tsotrace_with_input(args, b"")
}

pub fn tsotrace_with_input(
    args: impl IntoIterator<Item = impl AsRef<OsStr>>,
    input: &[u8],
) -> Output {
    let mut child = Command::new(env!("CARGO_BIN_EXE_tsotrace"))
        .args(args)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // The command may refuse the input before it has read all of it.
        scope.spawn(move || stdin.write_all(input).ok());
        Output::of(child)
    });
    assert!((0..=3).contains(&output.status), "tsotrace crashed: {output:?}");
    output
}

/// Signals a process that the test started and has not waited for, or a group if `id` is negative.
pub fn signal(id: i32, signal: i32) {
    // SAFETY: `kill` touches no memory.
    assert_eq!(unsafe { libc::kill(id, signal) }, 0);
}

/// The folder of public test files that the conformance tests read.
pub fn corpora() -> PathBuf {
    std::env::var_os("TSOTRACE_CORPORA").expect("set TSOTRACE_CORPORA to the corpora folder").into()
}
