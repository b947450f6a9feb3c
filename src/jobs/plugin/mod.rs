//! Runs a plugin's subjects in child processes, so that whatever it does can be reported.
//!
//! The command starts itself again with the same arguments: once to list the subjects, and once
//! for each of them. Only a crash, an `exit` or a hang is held against the plugin. A child that is
//! killed from outside, or that takes too long, is inconclusive.

mod child;
mod process;

use std::path::Path;
use std::time::{Duration, Instant};

pub(crate) use child::Child;

use super::findings::WITNESS_BUDGET;
use super::judge::{Tally, TrialReport};
use super::run::{RunRecord, RunSettings};
use crate::base::{Error, Result, files};
use crate::model::history::recording::Ending;
use child::{Answer, ChildTask};
use process::Death;

/// What a child may take beyond its run and its witnesses, for loading and for slow calls.
const OVERTIME: Duration = Duration::from_secs(30);

/// A subject of a plugin, which this process has not loaded.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Offer {
    pub name: String,
    spec: String,
    /// Why the plugin's subjects are not known, in which case this stands for all of them.
    doubt: Option<String>,
}

/// The subjects with these names, or all if there are no names.
pub(crate) fn offers(library: &Path, names: &[String]) -> Result<Vec<Offer>> {
    let refuse = |cause: String| Error::new(cause).in_file(library.display());
    let offers = match process::delegate(&ChildTask::List, OVERTIME, &|_| ())? {
        Answer::Offers(offers) => offers,
        Answer::Died(Death::Fault(how) | Death::Late(how)) => {
            return Err(refuse(format!("while it was being loaded, the plugin {how}")));
        }
        Answer::Died(Death::Outside(doubt)) => {
            let name = library.display().to_string();
            return Ok(vec![Offer { name, spec: String::new(), doubt: Some(doubt) }]);
        }
        other => return Err(other.into_error()),
    };
    let find = |name: &String| {
        offers.iter().find(|offer| offer.name == *name).cloned().ok_or_else(|| {
            let all = Vec::from_iter(offers.iter().map(|offer| &*offer.name)).join(", ");
            refuse(format!("the plugin has no subject `{name}`; it offers {all}"))
        })
    };
    if names.is_empty() { Ok(offers) } else { names.iter().map(find).collect() }
}

impl Offer {
    pub fn run(&self, settings: &RunSettings<'_>) -> Result<RunRecord> {
        let start = Instant::now();
        let task = ChildTask::Run { subject: self.name.clone(), seed: settings.seed };
        let witnesses = WITNESS_BUDGET.time * settings.conditions.len() as u32;
        let tidy = |process| {
            let recording = settings.recording_of(&self.name);
            recording.iter().for_each(|path| files::remove_drafts(path, process));
        };
        let answer = match self.doubt.clone() {
            Some(doubt) => Answer::Died(Death::Outside(doubt)),
            None => process::delegate(&task, settings.time + witnesses + OVERTIME, &tidy)?,
        };
        let (failure, doubt) = match answer {
            Answer::Ran(sent) => return Ok(sent.into_record()),
            Answer::Died(Death::Fault(how)) => (Some(format!("the plugin {how}")), None),
            Answer::Died(Death::Late(how)) => (None, Some(format!("the plugin {how}"))),
            Answer::Died(Death::Outside(doubt)) => (None, Some(doubt)),
            other => return Err(other.into_error()),
        };
        // The counts and the recording have gone with the process.
        let ending = Ending { failure, doubt, void: false };
        let tally = Tally::new(&settings.conditions, None);
        let report = TrialReport::empty(tally, &settings.testbed.cpus, ending, start.elapsed());
        Ok(settings.record(&self.name, &self.spec, &report))
    }
}
