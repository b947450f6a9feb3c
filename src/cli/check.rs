//! `tsotrace check`.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rayon::prelude::*;
use serde::Serialize;

use super::findings::{self, StalenessJson, WITNESS_BUDGET};
use super::options::{self, Conditions};
use super::{Status, output};
use crate::check::{Shortage, Verdict, Witness};
use crate::error::{Result, bail};
use crate::history::Source;
use crate::history::recording::Origin;
use crate::input;
use crate::judge::{Budget, FileReport, judge_source};
use crate::report::{self, grouped, printable};
use crate::spec::Spec;
use crate::units::Ticks;

/// Check recordings and histories from files
///
/// The format is recognised from the content: a recording, JSON Lines, or Jepsen's log or EDN.
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Files to check, or - for standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    conditions: Conditions,
    /// A specification from `tsotrace list --specs`, in place of the file's own
    #[arg(long, value_name = "NAME", value_parser = Spec::named)]
    spec: Option<&'static Spec>,
    /// The time to spend on one history under one condition before saying `unknown`
    #[arg(long, default_value = "30s", value_parser = options::duration)]
    time: Duration,
    /// The memory that one search may use before saying `unknown`, such as 512M or 8G
    #[arg(long, value_name = "SIZE", default_value = "2G", value_parser = options::size)]
    memory: usize,
    /// Write each violation's witness into DIR, as a history that can be checked again
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,
    /// Print one JSON object for each history
    #[arg(long)]
    json: bool,
}

struct Checked {
    file: String,
    report: FileReport,
    witnesses: Vec<Witness>,
    saved: Vec<String>,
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
    for files in args.files.chunks(8 * rayon::current_num_threads()) {
        let check = |file: &PathBuf| {
            let checked = check_file(args, file).map_err(|error| error.in_file(file.display()));
            bar.inc(1);
            checked
        };
        for (file, checked) in files.iter().zip(files.par_iter().map(check).collect::<Vec<_>>()) {
            let reported = bar.suspend(|| {
                let shown =
                    checked.and_then(|checked| show(args, save(args, file, checked, &mut stems)?));
                shown.unwrap_or_else(|error| output::error(&error))
            });
            status = status.max(reported);
        }
    }
    Ok(status)
}

fn check_file(args: &Args, file: &Path) -> Result<Checked> {
    let budget = Budget { time: args.time, memory: args.memory, parallel: true };
    let source = Source::recognise(input::open(file)?, args.spec)?;
    let report = judge_source(source, &args.conditions.chosen(), budget)?;
    let mut witnesses = Vec::new();
    if !args.json || args.save.is_some() {
        let time = (args.time / 6).max(WITNESS_BUDGET.time.min(args.time));
        witnesses = findings::witnesses(&report.tally, Budget { time, ..budget });
    }
    Ok(Checked { file: file.display().to_string(), report, witnesses, saved: Vec::new() })
}

/// `stems` are the names used so far, since files from different folders can share one.
fn save(
    args: &Args,
    file: &Path,
    mut checked: Checked,
    stems: &mut HashSet<String>,
) -> Result<Checked> {
    let Some(folder) = &args.save else { return Ok(checked) };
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
    for witness in &checked.witnesses {
        checked.saved.push(findings::save_witness(folder, &stem, witness)?);
    }
    Ok(checked)
}

fn show(args: &Args, checked: Checked) -> Result<Status> {
    let FileReport { tally, ending, .. } = &checked.report;
    let verdict = tally
        .standings
        .iter()
        .map(|standing| standing.verdict_given(ending))
        .max()
        .unwrap_or(Verdict::Ok);
    if args.json {
        output::print_json(&Json::new(&checked))?;
    } else {
        output::print(text(&checked, verdict == Verdict::Ok && args.files.len() == 1))?;
    }
    if tally.operations == 0 {
        output::warn(printable(&format!(
            "{}: no operation took effect, so nothing was checked",
            checked.file
        )));
    }
    for reason in doubts(&checked.report) {
        output::warn(printable(&format!("{}: {reason}", checked.file)));
    }
    Ok(verdict.into())
}

/// Why verdicts are `unknown`, and the way to settle each.
fn doubts(FileReport { tally, ending, .. }: &FileReport) -> Vec<String> {
    let unknown = tally
        .standings
        .iter()
        .filter(|standing| standing.verdict_given(ending) == Verdict::Unknown);
    let reason = unknown.filter_map(|standing| match standing.shortage {
        Some(Shortage::Time) => {
            Some(format!("the {} search ran out of time; raise --time", standing.condition))
        }
        Some(Shortage::Memory) => {
            Some(format!("the {} search ran out of memory; raise --memory", standing.condition))
        }
        None => ending.doubt.as_ref().map(|doubt| format!("the run was inconclusive: {doubt}")),
    });
    let mut reasons: Vec<_> = reason.collect();
    reasons.dedup();
    reasons
}

fn text(Checked { file, report, witnesses, saved }: &Checked, show_anomaly: bool) -> String {
    let FileReport { spec, tally, origin, ending, .. } = report;
    let verdicts = tally
        .standings
        .iter()
        .map(|standing| format!("{} {}", standing.condition, standing.verdict_given(ending)));
    let mut about = format!("{}, {} operations", spec.name, grouped(tally.operations));
    if origin.is_some() {
        about +=
            &format!(", {} rounds, {} anomalies", grouped(tally.rounds), grouped(tally.anomalies));
    }
    let mut sections =
        vec![format!("{}: {} ({about})", printable(file), verdicts.collect::<Vec<_>>().join(", "))];
    sections.extend(
        ending.failure.as_ref().map(|failure| format!("The run failed: {}.", printable(failure))),
    );
    sections.extend(findings::violations(file, tally, witnesses));
    if show_anomaly {
        sections.extend(findings::anomaly(file, tally));
        sections.extend(origin.as_ref().and_then(|_| findings::staleness(file, tally)));
    }
    sections.extend(saved.iter().map(|path| format!("Saved {}", printable(path))));
    let ending = if sections.len() > 1 && !show_anomaly { "\n" } else { "" };
    sections.join("\n\n") + ending
}

#[derive(Serialize)]
struct Json<'a> {
    file: &'a str,
    verdicts: BTreeMap<&'static str, String>,
    spec: &'static str,
    operations: u64,
    rounds: u64,
    anomalies: u64,
    violations: u64,
    /// Why a verdict is not `ok`. Violations are explained only with `--save`, which takes time.
    reason: Option<String>,
    skew: Ticks,
    staleness: Option<StalenessJson>,
    origin: Option<&'a Origin>,
    saved: &'a [String],
}

impl<'a> Json<'a> {
    fn new(Checked { file, report, witnesses, saved }: &'a Checked) -> Self {
        let FileReport { spec, skew, tally, origin, ending } = report;
        let explained = witnesses.first().map(report::explanation);
        Self {
            file,
            verdicts: tally
                .standings
                .iter()
                .map(|s| (s.condition.name(), s.verdict_given(ending).to_string()))
                .collect(),
            spec: spec.name,
            operations: tally.operations,
            rounds: tally.rounds,
            anomalies: tally.anomalies,
            violations: tally.violations,
            reason: ending
                .failure
                .clone()
                .or(explained)
                .or_else(|| doubts(report).into_iter().next()),
            skew: *skew,
            staleness: StalenessJson::new(&tally.staleness),
            origin: origin.as_ref(),
            saved,
        }
    }
}
