//! Results for people: a histogram beside the model's verdict.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use super::{Findings, status};
use crate::base::text::{counted, grouped, printable};
use crate::cli::Status;
use crate::hardware::host::cpu_list;
use crate::jobs::litmus::{Class, Conclusion, Model, Report, Run, Site, Suggestion, Test};

const BAR_WIDTH: f64 = 20.0;

/// A labelled line under the histogram.
fn field(f: &mut Formatter<'_>, label: &str, text: impl Display) -> fmt::Result {
    writeln!(f, "  {label:<10}{text}")
}

pub(super) struct Page<'a>(pub &'a Findings);

impl Display for Page<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Findings { origin, test, report, suggestion, .. } = self.0;
        let subtitle = if *origin == test.name { test.description.as_ref() } else { Some(origin) };
        let subtitle = subtitle.map_or(String::new(), |text| format!("  ({})", printable(text)));
        writeln!(f, "{}{subtitle}", printable(&test.name))?;
        writeln!(f, "  {}", test.condition_text())?;
        histogram(f, test, report)?;
        results(f, test, report)?;
        match suggestion {
            Some(Suggestion::Unneeded) => field(f, "fences", "none needed: TSO forbids the state"),
            Some(Suggestion::Impossible) => {
                field(f, "fences", "none can help: the state is sequentially consistent")
            }
            Some(Suggestion::Insert { sites, .. }) => fences(f, self.0, sites),
            None => Ok(()),
        }
    }
}

/// A row for each state, with a star on those that satisfy the proposition.
fn histogram(f: &mut Formatter<'_>, test: &Test, report: &Report) -> fmt::Result {
    let row = |(state, class, count)| {
        let label = match (class, report.model) {
            (Class::Sc, _) => "sequentially consistent",
            (Class::TsoOnly, Model::Sc) => "TSO only: SC forbids it",
            (Class::TsoOnly, _) => "TSO only",
            (Class::Forbidden, _) => "forbidden",
        };
        (test.matches(state), test.state_text(state), label, count)
    };
    let mut rows: Vec<_> = report.states().into_iter().map(row).collect();
    // What the test asks about is shown even when nothing reaches it.
    if !rows.iter().any(|&(matches, ..)| matches) {
        rows.push((true, "any that matches".to_owned(), "forbidden", 0));
    }
    let text_width = rows.iter().map(|(_, text, ..)| text.len()).max().unwrap_or(0);
    let total = report.hardware.as_ref().map(Run::iterations);
    for (matches, text, label, count) in rows {
        let mark = if matches { '*' } else { ' ' };
        let mut line = format!("  {mark} {text:<text_width$}  {label:<23}");
        if let Some(total) = total {
            let (width, share) = (grouped(total).len(), count as f64 / total.max(1) as f64);
            let bar = "#".repeat((share * BAR_WIDTH).ceil() as usize);
            line += &format!("  {:>width$}  {bar}", grouped(count));
        }
        writeln!(f, "{}", line.trim_end())?;
    }
    Ok(())
}

fn results(f: &mut Formatter<'_>, test: &Test, report: &Report) -> fmt::Result {
    let witnesses = report.outcomes.witnesses(test, report.model);
    let (observation, states) = (witnesses.observation(), counted(witnesses.total(), "state"));
    let bound = report.outcomes.loop_bound;
    let bound = bound.map_or(String::new(), |turns| format!(", with loops cut at {turns} turns"));
    let (model, matching) = (report.model, witnesses.matching);
    field(f, "model", format_args!("{observation} under {model}: {matching} of {states}{bound}"))?;
    if let Some(run) = &report.hardware {
        hardware(f, test, report, run)?;
    }
    match (report.conclusion, report.note()) {
        (Conclusion::ModelOnly, _) => Ok(()),
        (Conclusion::Skipped { .. }, Some(note)) => field(f, "note", note),
        (verdict, Some(note)) => field(f, "verdict", format_args!("{}: {note}", verdict.name())),
        (verdict, None) => {
            field(f, "verdict", format_args!("{}: no forbidden state", verdict.name()))
        }
    }
}

fn hardware(f: &mut Formatter<'_>, test: &Test, report: &Report, run: &Run) -> fmt::Result {
    let matching = report.iterations_where(|state| test.matches(state));
    let (seconds, iterations) = (run.time.as_secs_f64(), counted(run.iterations(), "iteration"));
    let cpus = format!("CPU{} {}", if run.cpus.len() == 1 { "" } else { "s" }, cpu_list(&run.cpus));
    let counts = format_args!("{} of {iterations}, in {seconds:.2} s on {cpus}", grouped(matching));
    field(f, "hardware", counts)?;
    for (count, why) in [(run.filtered, "failed the filter"), (run.cut_off, "looped too long")] {
        if count > 0 {
            field(f, "", format_args!("not counting {} that {why}", grouped(count)))?;
        }
    }
    let tuning = run.tuning.text(test);
    let quote = if tuning.contains('[') { "'" } else { "" };
    field(f, "repeat", format_args!("--tuning {quote}{tuning}{quote}"))
}

fn fences(f: &mut Formatter<'_>, findings: &Findings, sites: &[Site]) -> fmt::Result {
    writeln!(f, "\n  The fewest fences that forbid it: {}", sites.len())?;
    for Site { thread, line, instruction, .. } in sites {
        field(
            f,
            &format!("P{thread}"),
            format_args!("mfence before `{instruction}` on line {line}"),
        )?;
    }
    let Some(fenced) = &findings.fenced else { return Ok(()) };
    results(f, &findings.test, fenced)?;
    let outcome = match &findings.report.hardware {
        _ if findings.fences_confirmed() => "confirmed: the state appeared only without them",
        Some(Run { found_after: None, .. }) => {
            "not confirmed: the state never appeared without them"
        }
        _ => "not confirmed on hardware",
    };
    field(f, "fences", outcome)
}

/// The last lines of a run of several tests.
#[derive(Default)]
pub(super) struct Summary {
    status: Option<Status>,
    verdicts: BTreeMap<&'static str, u64>,
    /// Tests whose state the model allows and the hardware never showed.
    resisted: Vec<String>,
}

impl Summary {
    /// `None` is a test that could not be read or run.
    pub fn add(&mut self, findings: Option<&Findings>) {
        let verdict = findings.map(Findings::verdict);
        self.status = self.status.max(Some(verdict.map_or(Status::BadInput, status)));
        *self.verdicts.entry(verdict.map_or("refused", Conclusion::name)).or_default() += 1;
        if let Some(Findings { origin, test, report, .. }) = findings
            && report.hardware.as_ref().is_some_and(|run| run.found_after.is_none())
            && report.outcomes.allowed(report.model).any(|state| test.seeks(state))
        {
            self.resisted.push(printable(origin).into_owned());
        }
    }

    pub fn tests(&self) -> u64 {
        self.verdicts.values().sum()
    }

    pub fn status(&self) -> Status {
        self.status.unwrap_or(Status::Ok)
    }
}

impl Display for Summary {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let parts = self.verdicts.iter().map(|(word, &count)| format!("{} {word}", grouped(count)));
        write!(f, "{}: {}", counted(self.tests(), "test"), parts.collect::<Vec<_>>().join(", "))?;
        self.resisted.iter().try_for_each(|test| write!(f, "\nallowed but not seen: {test}"))
    }
}
