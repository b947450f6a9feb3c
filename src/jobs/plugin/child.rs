//! The process that loads a plugin, and what it tells its parent.
//!
//! It answers through a socket that it gets as its standard input, since a plugin that calls
//! `exit(0)` must not pass for one that was found ok.

use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::thread;

use serde::{Deserialize, Serialize};

use super::Offer;
use super::process::Death;
use crate::base::{Error, Result, interrupt};

use crate::hardware::harness::Subject;
use crate::hardware::plugin::{self, LifecycleWatch, POLL, Trouble};
use crate::jobs::findings::{Claim, Evidence, Finding};
use crate::jobs::run::RunRecord;

pub(super) const TASK_VARIABLE: &str = "TSOTRACE_PLUGIN_TASK";

#[derive(Serialize, Deserialize)]
pub(super) enum ChildTask {
    List,
    Run { subject: String, seed: u64 },
}

#[derive(Serialize, Deserialize)]
pub(super) enum Answer {
    Offers(Vec<Offer>),
    Ran(Box<SentRecord>),
    Died(Death),
    /// The text of an error.
    Refused(String),
}

/// A record, and the parts of it that its JSON leaves out.
#[derive(Serialize, Deserialize)]
pub(super) struct SentRecord {
    record: RunRecord,
    /// Each with its evidence as text.
    findings: Vec<(Claim, Vec<String>)>,
    unsaved: Vec<String>,
}

/// This process, when it has been started to do a task for its parent.
pub(crate) struct Child(ChildTask);

impl Child {
    pub fn this() -> Option<Self> {
        serde_json::from_str(&std::env::var(TASK_VARIABLE).ok()?).ok().map(Self)
    }

    /// Does the task. `run` is given a subject and its seed.
    pub fn serve(
        self,
        library: &Path,
        run: &dyn Fn(&Subject, u64) -> Result<RunRecord>,
    ) -> Result<()> {
        let parent = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
        let (line, name) = (parent.try_clone()?, library.display().to_string());
        thread::Builder::new().spawn(move || keep_watch(&line, &name))?;
        let work = || {
            let subjects = plugin::load(library)?;
            let ChildTask::Run { subject: name, seed } = &self.0 else {
                let offer = |it: Subject| Offer {
                    name: it.name.into(),
                    spec: it.spec.name.into(),
                    doubt: None,
                };
                return Ok(Answer::Offers(subjects.into_iter().map(offer).collect()));
            };
            let subject = subjects.iter().find(|subject| subject.name == *name);
            let gone = || Error::new(format_args!("the plugin no longer offers `{name}`"));
            Ok(Answer::Ran(SentRecord::new(run(subject.ok_or_else(gone)?, *seed)?).into()))
        };
        // A panic on this thread is tsotrace's own, and must not look like the plugin's `exit`.
        let answer = catch_unwind(AssertUnwindSafe(work))
            .unwrap_or_else(|_| Err(Error::new("tsotrace panicked while it ran the plugin")));
        answer.unwrap_or_else(|error| Answer::Refused(error.to_string())).send(&parent)
    }
}

/// Passes on the parent's wish to stop, and answers for a process that `create` or `destroy` has
/// brought to a halt.
fn keep_watch(mut parent: &UnixStream, library: &str) -> Result<()> {
    parent.set_read_timeout(Some(POLL))?;
    let mut watch = LifecycleWatch::default();
    let answer = loop {
        if parent.read(&mut [0]).is_ok() {
            interrupt::request();
            thread::sleep(POLL);
        }
        match watch.poll() {
            Some(Trouble::Null) => {
                break Answer::Refused(format!("{library}: `create` returned NULL"));
            }
            Some(Trouble::Hang(function)) => {
                break Answer::Died(Death::Fault(format!("hangs: `{function}` does not return")));
            }
            None => {}
        }
    };
    answer.send(parent)
}

impl Answer {
    fn send(&self, mut parent: &UnixStream) -> Result<()> {
        Ok(parent
            .write_all((serde_json::to_string(self).map_err(Error::new)? + "\n").as_bytes())?)
    }

    /// For an answer that is not the one that its task calls for.
    pub fn into_error(self) -> Error {
        match self {
            Self::Refused(cause) => Error::new(cause),
            _ => Error::new("the plugin's process gave an answer to another question"),
        }
    }
}

impl SentRecord {
    fn new(record: RunRecord) -> Self {
        let drawn = |it: &Finding| {
            (it.claim.clone(), it.evidence.iter().map(Evidence::to_string).collect())
        };
        let findings = record.rounds.findings.iter().map(drawn).collect();
        let unsaved = record.rounds.unsaved.iter().map(Error::to_string).collect();
        Self { record, findings, unsaved }
    }

    pub fn into_record(self) -> RunRecord {
        let Self { mut record, findings, unsaved } = self;
        let finding = |(claim, texts): (_, Vec<_>)| Finding {
            claim,
            evidence: texts.into_iter().map(Evidence::Drawn).collect(),
        };
        record.rounds.findings = findings.into_iter().map(finding).collect();
        record.rounds.unsaved = unsaved.into_iter().map(Error::new).collect();
        record
    }
}
