//! `tsotrace check`.

mod axe;
mod operations;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{Status, findings, options, output};
use crate::base::{Budget, Error, Result, bail, input, parallel};
use crate::check::history::Condition;
use crate::jobs::judge::{judge_history, judge_recording};
use crate::model::history::Source;
use crate::model::machine::Model;
use crate::model::spec::Spec;

/// Check recordings, histories and traces from files
///
/// The format is recognised from the content: a recording, JSON Lines, Jepsen's log or EDN, or
/// Axe's traces.
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Files to check, or - for standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Conditions to check: any of lin, sc, tso, tso-lin and qc, or for Axe traces sc, tso and pso
    /// [default: tso]
    #[arg(long = "condition", value_name = "LIST", value_delimiter = ',', value_parser = Asked::parse)]
    conditions: Vec<Asked>,
    /// The machine that a traced recording's accesses are replayed on: sc, tso or pso [default: tso]
    #[arg(long, value_parser = model)]
    model: Option<Model>,
    /// A specification from `tsotrace list --specs`, in place of the file's own
    #[arg(long, value_name = "NAME", value_parser = Spec::named)]
    spec: Option<&'static Spec>,
    /// The time to spend on one history under one condition before saying `unknown`
    #[arg(long, default_value = "30s", value_parser = options::duration)]
    time: Duration,
    /// The memory that one search may use before saying `unknown`, such as 512M or 8G
    #[arg(long, value_name = "SIZE", default_value = "2G", value_parser = options::size)]
    memory: usize,
    /// Write each violation's witness into DIR, in a form that can be checked again
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,
    /// Print one JSON object for each history or trace
    #[arg(long)]
    json: bool,
}

/// A word of `--condition`. Which meaning it has depends on the file.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Asked {
    condition: Option<Condition>,
    model: Option<Model>,
}

impl Asked {
    fn parse(name: &str) -> Result<Self> {
        match (name.to_ascii_lowercase().parse(), Model::named(name)) {
            (Err(error), None) => bail!("{error}, or for Axe traces from sc, tso, pso"),
            (condition, model) => Ok(Self { condition: condition.ok(), model }),
        }
    }
}

fn model(name: &str) -> Result<Model> {
    Model::named(name).ok_or_else(|| Error::new("choose from sc, tso, pso"))
}

impl Args {
    /// One meaning of each word of `--condition`, in the order given and each once. `None` if some
    /// word has no such meaning.
    fn asked<T: PartialEq>(&self, meaning: fn(&Asked) -> Option<T>, default: T) -> Option<Vec<T>> {
        let mut chosen = Vec::new();
        for item in self.conditions.iter().map(meaning) {
            chosen.extend(Some(item?).filter(|item| !chosen.contains(item)));
        }
        Some(if chosen.is_empty() { vec![default] } else { chosen })
    }
}

enum Checked {
    Operations(Box<operations::Checked>),
    Axe(axe::Checked),
}

pub(super) fn run(args: &Args) -> Result<Status> {
    if args.files.iter().filter(|file| file.as_os_str() == "-").count() > 1 {
        bail!("standard input (-) can be read only once");
    }
    if let Some(folder) = &args.save {
        findings::prepare_folder(folder)?;
    }
    let mut status = Status::Ok;
    let mut stems = HashSet::new();
    let bar = output::progress(args.files.len() as u64).with_prefix("check");
    // Files are checked side by side, a few for each core, and reported in the order given.
    for files in args.files.chunks(8 * parallel::cores()) {
        let check = |file: &PathBuf| {
            let checked = check_file(args, file).map_err(|error| error.in_file(file.display()));
            bar.inc(1);
            checked
        };
        for (file, checked) in files.iter().zip(parallel::map(files, check)) {
            let reported = bar.suspend(|| {
                let save = args.save.as_deref().map(|folder| (folder, stem(file, &mut stems)));
                let shown = checked.and_then(|checked| match checked {
                    Checked::Operations(checked) => checked.show(args, save),
                    Checked::Axe(checked) => checked.show(args.json, save),
                });
                shown.unwrap_or_else(|error| output::error(&error))
            });
            status = status.max(reported);
        }
    }
    Ok(status)
}

fn check_file(args: &Args, file: &Path) -> Result<Checked> {
    let budget = Budget { time: args.time, memory: args.memory, parallel: true };
    let model = args.model.unwrap_or(Model::Tso);
    let conditions = || {
        args.asked(|asked| asked.condition, Condition::Tso).ok_or_else(|| {
            Error::new("pso is a condition for Axe traces; to replay a traced recording under it, use --model pso")
        })
    };
    let report = match Source::recognise(input::open(file)?, args.spec)? {
        Source::Axe(reader) => {
            let Some(models) = args.asked(|asked| asked.model, model) else {
                bail!("this is an Axe trace, so --condition can name only sc, tso and pso");
            };
            if args.model.is_some() && !models.contains(&model) {
                bail!("this is an Axe trace, so --condition names the models; leave out --model");
            }
            let (explain, keep_witnesses) = (!args.json, args.save.is_some());
            let questions = axe::Questions { models, budget, explain, keep_witnesses };
            return Ok(Checked::Axe(axe::check(file, reader, &questions)));
        }
        Source::Recording(reader) if reader.origin.variables.is_some() || args.model.is_none() => {
            judge_recording(*reader, &conditions()?, model, budget)?
        }
        Source::History(history) if args.model.is_none() => {
            judge_history(history, &conditions()?, budget)
        }
        _ => bail!(
            "--model needs accesses, and there are none here; record them with `run --accesses`"
        ),
    };
    Ok(Checked::Operations(Box::new(operations::Checked::new(args, file, report, budget))))
}

/// What to call a file's witnesses. `stems` are the names used so far, since files from different
/// folders can share one.
fn stem(file: &Path, stems: &mut HashSet<String>) -> String {
    let base = file
        .file_stem()
        .filter(|&stem| stem != "-")
        .map_or("stdin".into(), |stem| stem.to_string_lossy());
    let mut stem = base.to_string();
    for copy in 2.. {
        if stems.insert(stem.clone()) {
            break;
        }
        stem = format!("{base}-{copy}");
    }
    stem
}
