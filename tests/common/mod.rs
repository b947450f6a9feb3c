//! What the end-to-end tests share.
#![allow(dead_code, reason = "each test binary uses its own part")]

use std::ffi::OsStr;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

/// A finished run of the `tsotrace` command.
#[derive(Debug)]
pub struct Output {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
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
        child.wait_with_output().unwrap()
    });
    let text = |bytes| String::from_utf8(bytes).unwrap();
    let output = Output {
        status: output.status.code().expect("tsotrace was killed by a signal"),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    };
    assert!((0..=3).contains(&output.status), "tsotrace crashed: {output:?}");
    output
}

/// Waits until no other hardware test, in any process, is using the cores. Keep the result.
#[must_use]
pub fn hardware_turn() -> File {
    let file = File::create(Path::new(env!("CARGO_TARGET_TMPDIR")).join("cores.lock")).unwrap();
    file.lock().unwrap();
    file
}

/// Says that a test could not run here. It writes past the test runner's capture, to be seen.
#[expect(clippy::explicit_write, reason = "`eprintln!` would be captured")]
pub fn skip_loudly(reason: &str) {
    let test = std::thread::current().name().unwrap_or("test").to_owned();
    writeln!(std::io::stderr(), "SKIPPED {test}: {reason}").unwrap();
}

/// Why this host could show no anomaly, by a run's own control, or `None` if it can. Take a turn
/// first.
pub fn why_host_is_unfit() -> Option<String> {
    let result = tsotrace(["run", "seqlock", "--json", "--time", "20ms"]).json().remove(0);
    result["reason"].as_str().filter(|reason| blames_the_host(reason)).map(String::from)
}

pub fn blames_the_host(reason: &str) -> bool {
    ["only one CPU", "no store buffering", "invariant", "clocks disagree"]
        .iter()
        .any(|cause| reason.contains(cause))
}

/// The folder of public test files that the conformance tests read.
pub fn corpora() -> PathBuf {
    std::env::var_os("TSOTRACE_CORPORA").expect("set TSOTRACE_CORPORA to the corpora folder").into()
}
