//! `tsotrace run --plugin`.

use std::path::Path;
use std::time::{Duration, Instant};

use super::supervisor::{Answer, Death, Task};
use super::{Args, Status, run_subjects, show};
use crate::base::{Error, Result, Ticks};
use crate::hardware::plugin;
use crate::jobs::findings::WITNESS_BUDGET;
use crate::jobs::judge::{Tally, TrialReport};
use crate::jobs::run::{RunRecord, RunSettings};
use crate::model::history::recording::Ending;
use crate::output::junit::Case;
use crate::output::terminal;

/// What a child may take beyond its run and its witnesses: loading, the control, measuring skew.
const SLACK: Duration = Duration::from_secs(5);

/// A child's side.
pub(super) fn serve(args: &Args, library: &Path, task: Task) -> Result<Status> {
    let serve = || {
        let subjects = plugin::load(library)?.into_iter();
        Ok(match task {
            Task::List => {
                Answer::Subjects(subjects.map(|s| (s.name.into(), s.spec.name.into())).collect())
            }
            Task::Run { subject, seed } => Answer::Ran(run_subjects(
                args,
                subjects.filter(|offered| offered.name == subject).map(Ok),
                seed,
            )?),
        })
    };
    serve().unwrap_or_else(|error: Error| Answer::Refused(error.to_string())).send()?;
    Ok(Status::OK)
}

pub(super) fn supervise(args: &Args, library: &Path, seed: u64) -> Result<Vec<Case>> {
    let refuse = |cause: String| Error::new(cause).in_file(library.display());
    let offered = match Task::List.delegate(SLACK)? {
        Ok(Answer::Subjects(subjects)) => subjects,
        Ok(other) => return Err(other.into_error()),
        Err(Death { how, .. }) => {
            return Err(refuse(format!("while it was being loaded, the plugin {how}")));
        }
    };
    let find = |name: &String| {
        offered.iter().find(|(offer, _)| offer == name).ok_or_else(|| {
            let names: Vec<_> = offered.iter().map(|(name, _)| name.as_str()).collect();
            refuse(format!("the plugin has no subject `{name}`; it offers {}", names.join(", ")))
        })
    };
    let chosen = match &args.subjects[..] {
        [] => offered.iter().collect(),
        names => names.iter().map(find).collect::<Result<Vec<_>>>()?,
    };
    let rig = args.placement.rig()?;
    args.save.as_deref().map(crate::base::files::make_folder).transpose()?;
    let patience = args.time + SLACK + WITNESS_BUDGET.time * args.conditions.len() as u32;
    let mut cases = Vec::new();
    for (place, (name, spec)) in chosen.into_iter().enumerate() {
        if place > 0 && !args.json {
            terminal::print("")?;
        }
        let start = Instant::now();
        match (Task::Run { subject: name.clone(), seed }).delegate(patience)? {
            Ok(Answer::Ran(ran)) => cases.extend(ran),
            Ok(other) => return Err(other.into_error()),
            Err(death) => {
                let record =
                    obituary(&args.settings(&rig, seed), [name, spec], &death, start.elapsed());
                cases.extend(show(args, &rig, &mut [(name.clone(), Ok(record))].into_iter())?);
            }
        }
    }
    Ok(cases)
}

/// The result for a subject whose process died, taking its counts and its recording with it.
fn obituary(
    settings: &RunSettings<'_>,
    [name, spec]: [&String; 2],
    death: &Death,
    elapsed: Duration,
) -> RunRecord {
    if let Some(recording) = settings.recording_of(name) {
        crate::base::files::remove_drafts(&recording, death.process);
    }
    let report = TrialReport {
        tally: Tally::new(&settings.conditions, None),
        ending: Ending { failure: Some(format!("the plugin {}", death.how)), ..Ending::default() },
        cpus: settings.rig.cpus.clone(),
        skew: Ticks::ZERO,
        elapsed,
        recorded: false,
        unsaved: None,
    };
    settings.record(name, spec, &report)
}
