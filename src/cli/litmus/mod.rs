//! `tsotrace litmus`.

mod json;
mod logs;
pub(super) mod paths;
mod text;

use std::path::PathBuf;
use std::time::Duration;

use clap::ValueEnum;
use paths::Origin;

use super::junit::{Case, Junit};
use super::{Status, options, output};
use crate::base::{Budget, CpuId, Result, bail};
use crate::jobs::litmus::{
    self, Builtin, Conclusion, Model, Report, Settings, Strategy, Suggestion, Test, Tuning,
};

/// Run litmus tests on the TSO model and on this machine, with no compiler
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Args {
    /// .litmus files, folders of them, lists such as tests/@all, built-in tests such as SB, or -
    #[arg(value_name = "PATH", required_unless_present = "list")]
    paths: Vec<PathBuf>,
    /// List the built-in tests
    #[arg(long, conflicts_with_all = ["paths", "json", "format"])]
    list: bool,
    /// The memory model that gives the verdict, and that the hardware is held to
    #[arg(long, value_enum, ignore_case = true, default_value = "tso")]
    model: ModelName,
    /// Leave the hardware alone
    #[arg(long)]
    model_only: bool,
    /// How long each test runs on the hardware [default: 1s]
    #[arg(long, value_parser = options::duration)]
    time: Option<Duration>,
    /// The longest search for a test's states, or for its fences [default: --time if that is
    /// given, but at least 1s; else 20s]
    #[arg(long, value_name = "TIME", value_parser = options::duration)]
    model_time: Option<Duration>,
    /// How much memory such a search may use
    #[arg(long, value_name = "SIZE", default_value = "1G", value_parser = options::size)]
    memory: usize,
    /// End each run as soon as the state that the test asks about appears
    #[arg(long)]
    until_found: bool,
    #[command(flatten)]
    cpus: options::Cpus,
    /// Run with a tuning that an earlier run printed, and do not search for one
    #[arg(long, value_name = "TEXT", conflicts_with = "model_only")]
    tuning: Option<String>,
    /// Seed for the tuner and the start offsets [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Find the fewest fences that forbid the `exists` state, and run the test with them
    #[arg(long)]
    suggest_fences: bool,
    /// How to print the results
    #[arg(long, value_enum, ignore_case = true, default_value = "text")]
    format: Format,
    #[command(flatten)]
    junit: Junit,
    /// Print one JSON object for each test
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

const SECOND: Duration = Duration::from_secs(1);

const EXAMPLES: &str = "\
Examples:
  tsotrace litmus SB MP                     two built-in tests
  tsotrace litmus tests/@all --model-only   the model's verdict on each test of a list
  tsotrace litmus R --suggest-fences        where a fence must go";

#[derive(Clone, Copy, Debug, ValueEnum)]
enum ModelName {
    /// x86-TSO
    Tso,
    /// Sequential consistency
    Sc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Format {
    /// A histogram beside the model's verdict
    Text,
    /// The same as --json
    Json,
    /// The hardware's results, as litmus7 logs them
    Litmus7,
    /// The model's results, as herd7 logs them; implies --model-only
    Herd7,
}

/// All that is known about one test.
struct Findings {
    origin: String,
    test: Test,
    report: Report,
    time: Duration,
    suggestion: Option<Suggestion>,
    /// The report on the test with the suggested fences.
    fenced: Option<Report>,
}

pub(super) fn run(args: &Args) -> Result<Status> {
    if args.list {
        return list().map(|()| Status::Ok);
    }
    let format = if args.json { Format::Json } else { args.format };
    args.check(format)?;
    args.junit.prepare()?;
    let on_hardware = !args.model_only && format != Format::Herd7;
    let cpus = on_hardware.then(|| args.cpus.choose()).transpose()?;
    let origins = paths::expand(&args.paths);
    let progress = output::progress(origins.len() as u64).with_prefix("litmus");
    let mut summary = text::Summary::default();
    let mut cases = Vec::new();
    for origin in origins {
        let name = origin.as_ref().map_or_else(|_| "input".to_owned(), Origin::to_string);
        let findings = origin.and_then(|origin| {
            progress.set_message(crate::base::text::printable(&origin.to_string()).into_owned());
            args.study(&origin, cpus.as_deref()).map_err(|error| error.in_file(origin))
        });
        progress.suspend(|| match &findings {
            Ok(findings) => print(findings, format),
            Err(error) => {
                output::error(error);
                Ok(())
            }
        })?;
        summary.add(findings.as_ref().ok());
        if args.junit.is_wanted() {
            cases.push(
                findings.map_or_else(|error| Case::error(&name, &error), |found| found.case()),
            );
        }
        progress.inc(1);
    }
    drop(progress);
    if format == Format::Text && summary.tests() > 1 {
        output::print(&summary)?;
    }
    args.junit.write("litmus", &cases)?;
    Ok(summary.status())
}

impl Args {
    fn check(&self, format: Format) -> Result<()> {
        match format {
            Format::Litmus7 if self.model_only => {
                bail!("a litmus7 log holds hardware results; with --model-only use --format herd7")
            }
            Format::Litmus7 | Format::Herd7 if self.suggest_fences => {
                bail!("that log format has no place for fences; use --format text or --json")
            }
            _ if self.suggest_fences && matches!(self.model, ModelName::Sc) => {
                bail!("fences change nothing under --model sc; leave it out")
            }
            _ => Ok(()),
        }
    }

    fn study(&self, origin: &Origin, cpus: Option<&[CpuId]>) -> Result<Findings> {
        let start = std::time::Instant::now();
        let test = origin.read()?;
        let time = self.model_time.or(self.time.map(|time| time.max(SECOND)));
        let budget = Budget {
            time: time.unwrap_or(litmus::BUDGET.time),
            memory: self.memory,
            ..litmus::BUDGET
        };
        let mut settings = Settings {
            model: match self.model {
                ModelName::Tso => Model::Tso,
                ModelName::Sc => Model::Sc,
            },
            cpus,
            time: self.time.unwrap_or(SECOND),
            budget,
            stop_when_found: self.until_found,
            strategy: match &self.tuning {
                Some(text) => Strategy::Fixed(Tuning::parse(text, &test)?),
                None => Strategy::Search { hint: None },
            },
            seed: self.seed.unwrap_or_else(|| fastrand::u64(..)),
        };
        let report = litmus::examine(&test, &settings)?;
        let suggest = || litmus::suggest_fences(&test, &report.outcomes, &budget.start());
        let suggestion = self.suggest_fences.then(suggest).transpose()?;
        // The fences must face the tuning that did best without them.
        if let (Strategy::Search { hint }, Some(run)) = (&mut settings.strategy, &report.hardware) {
            *hint = Some(run.tuning.clone());
        }
        let fenced = match &suggestion {
            Some(Suggestion::Insert { fenced, .. }) => Some(litmus::examine(fenced, &settings)?),
            _ => None,
        };
        let (origin, time) = (origin.to_string(), start.elapsed());
        Ok(Findings { origin, test, report, time, suggestion, fenced })
    }
}

fn print(findings: &Findings, format: Format) -> Result<()> {
    let Findings { origin, test, report, .. } = findings;
    for warning in &test.warnings {
        output::warn(warning.clone().in_file(origin));
    }
    // The other formats have no place on stdout where a person would see why.
    if let Some(note) = report.note().filter(|_| format != Format::Text) {
        output::warn(crate::Error::new(note).in_file(origin));
    }
    match (format, &report.hardware) {
        (Format::Text, _) => output::print(text::Page(findings)),
        (Format::Json, _) => output::print_json(&json::Line::new(findings)),
        (Format::Herd7, _) => output::print(logs::Herd7(findings)),
        (Format::Litmus7, Some(run)) => output::print(logs::Litmus7(test, run)),
        (Format::Litmus7, None) => Ok(()),
    }
}

impl Findings {
    /// The graver of the verdicts with and without the suggested fences.
    fn verdict(&self) -> Conclusion {
        let fenced = self.fenced.as_ref().map(|report| report.conclusion);
        let graver = fenced.filter(|&fenced| status(fenced) > status(self.report.conclusion));
        graver.unwrap_or(self.report.conclusion)
    }

    fn case(&self) -> Case {
        let (verdict, note) = (self.verdict(), self.report.note());
        Case {
            name: self.origin.clone(),
            status: if matches!(verdict, Conclusion::Skipped { .. }) {
                Status::Inconclusive
            } else {
                status(verdict)
            },
            time: self.time,
            message: note.unwrap_or_else(|| verdict.name().to_owned()),
            detail: text::Page(self).to_string(),
        }
    }

    /// Whether the hardware showed the state without the fences, and never with them.
    fn fences_confirmed(&self) -> bool {
        let found = |report: &Report| report.hardware.as_ref().map(|run| run.found_after.is_some());
        let held =
            |fenced: &Report| fenced.conclusion == Conclusion::Ok && found(fenced) == Some(false);
        found(&self.report) == Some(true) && self.fenced.as_ref().is_some_and(held)
    }
}

fn status(verdict: Conclusion) -> Status {
    verdict.verdict().into()
}

fn list() -> Result<()> {
    let row = |builtin: &Builtin| {
        let test = litmus::parse(builtin.text)?;
        let observation = litmus::outcomes(&test, &litmus::BUDGET.start())?
            .witnesses(&test, Model::Tso)
            .observation();
        let threads = test.thread_count().to_string();
        Ok(vec![test.name, threads, observation.to_string(), test.description.unwrap_or_default()])
    };
    let rows = Builtin::ALL.iter().map(row).collect::<Result<Vec<_>>>()?;
    output::print(output::table(&["test", ">threads", "under TSO", "about"], rows))
}
