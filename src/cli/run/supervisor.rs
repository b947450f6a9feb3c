//! Runs a plugin in child processes, so that whatever it does can be reported.
//!
//! The command starts itself again with the same arguments: once to list the plugin's subjects,
//! and once for each of them. A child says that it is done through a socket in place of its
//! standard input, since a plugin that calls `exit(0)` must not pass for one that was found ok.

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::base::{Error, Result};
use crate::output::junit::Case;

const TASK_VARIABLE: &str = "TSOTRACE_PLUGIN_TASK";

/// What a child is to do.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Task {
    List,
    Run { subject: String, seed: u64 },
}

/// What a child says when it is done.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Answer {
    /// Each subject's name and specification.
    Subjects(Vec<(String, String)>),
    Ran(Vec<Case>),
    /// The text of an error.
    Refused(String),
}

/// How a child failed to answer, as a phrase that follows "the plugin".
pub(super) struct Death {
    pub how: String,
    pub process: u32,
}

impl Task {
    /// This process's task, if it is a child.
    pub fn assigned() -> Option<Self> {
        serde_json::from_str(&std::env::var(TASK_VARIABLE).ok()?).ok()
    }

    /// Has a child do the task, and kills it if it takes longer than `patience`.
    pub fn delegate(&self, patience: Duration) -> Result<Result<Answer, Death>> {
        let (mut ours, theirs) = UnixStream::pair()?;
        let mut command = Command::new(std::env::current_exe()?);
        command.args(std::env::args_os().skip(1)).stdin(OwnedFd::from(theirs));
        command.env(TASK_VARIABLE, serde_json::to_string(self).map_err(Error::new)?);
        // SAFETY: `prctl` is async-signal-safe. It keeps a stuck child from outliving this process.
        unsafe { command.pre_exec(|| Ok(_ = libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL))) };
        let mut child = command.spawn().map_err(|error| {
            Error::new(format_args!("cannot start a process for the plugin: {error}"))
        })?;
        drop(command);

        let answer = read_line(&mut ours, Instant::now() + patience);
        // Having answered, it has nothing left to do but run the plugin's destructors.
        let _ = child.kill();
        let (ended, process) = (child.wait()?, child.id());
        Ok(match answer.as_deref().map(serde_json::from_slice) {
            Some(Ok(answer)) => Ok(answer),
            Some(Err(_)) => Err(Death { how: describe(ended), process }),
            None => Err(Death {
                how: format!("hangs: it was still running after {:.0} s", patience.as_secs_f64()),
                process,
            }),
        })
    }
}

impl Answer {
    pub fn send(&self) -> Result<()> {
        let mut parent = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
        writeln!(parent, "{}", serde_json::to_string(self).map_err(Error::new)?)?;
        Ok(())
    }

    /// For an answer that is not the one that its task calls for.
    pub fn into_error(self) -> Error {
        match self {
            Self::Refused(cause) => Error::new(cause),
            _ => Error::new("the plugin's process gave an answer to another question"),
        }
    }
}

/// What arrives up to a newline or the end of the stream, or `None` if the deadline comes first.
fn read_line(stream: &mut UnixStream, deadline: Instant) -> Option<Vec<u8>> {
    let mut line = Vec::new();
    while !line.ends_with(b"\n") {
        stream.set_read_timeout(Some(deadline.checked_duration_since(Instant::now())?)).ok()?;
        let mut chunk = [0; 4096];
        match stream.read(&mut chunk) {
            Ok(0) => break,
            Ok(length) => line.extend(&chunk[..length]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(_) => return None,
        }
    }
    Some(line)
}

fn describe(ended: ExitStatus) -> String {
    let name = |signal| match signal {
        libc::SIGSEGV => "SIGSEGV (a bad memory access)".to_owned(),
        libc::SIGBUS => "SIGBUS (a bad memory access)".to_owned(),
        libc::SIGILL => "SIGILL (an illegal instruction)".to_owned(),
        libc::SIGFPE => "SIGFPE (an arithmetic fault)".to_owned(),
        libc::SIGABRT => "SIGABRT (an abort or a failed assertion)".to_owned(),
        other => format!("signal {other}"),
    };
    match (ended.signal(), ended.code()) {
        (Some(signal), _) => format!("crashed with {}", name(signal)),
        (None, code) => format!("ended the process with exit({})", code.unwrap_or_default()),
    }
}
