//! Explorations as a table or as JSON.

use serde::Serialize;

use super::{Args, Finished};
use crate::base::Result;
use crate::base::text::grouped;
use crate::cli::{Status, output};
use crate::simulate::explore::{Advice, Line, Place, Settings};

/// Prints JSON as each result comes, and text once all are in. An error ends the run, but what
/// came before it is still printed.
pub(super) fn results(
    args: &Args,
    results: impl IntoIterator<Item = Result<Finished>>,
) -> Result<Status> {
    let (mut all, mut status) = (Vec::new(), Status::Ok);
    for result in results {
        let finished = match result {
            Ok(finished) => finished,
            Err(error) => {
                status = output::error(&error);
                break;
            }
        };
        status = status.max(announce(&finished));
        if args.json {
            output::print_json(&Json::new(&finished))?;
        }
        all.push(finished);
    }
    if !args.json && !all.is_empty() {
        output::print(text(&all))?;
    }
    Ok(status)
}

/// Puts what went wrong on stderr, and returns the status.
pub(super) fn announce(Finished { subject, report, saved, .. }: &Finished) -> Status {
    if let Some(doubt) = &report.doubt {
        output::warn(format_args!("{subject} is inconclusive: {doubt}"));
    }
    match saved {
        Some(Err(error)) => output::error(error),
        _ if report.advice.as_ref().is_some_and(|advice| !advice.complete) => {
            Status::Inconclusive.max(report.outcome().into())
        }
        _ => report.outcome().into(),
    }
}

pub(super) fn text<'a>(all: impl IntoIterator<Item = &'a Finished> + Copy) -> String {
    let mut sections = vec![table(all)];
    for Finished { subject, report, saved, .. } in all {
        let Settings { criterion, model, .. } = report.settings;
        if let Some(evidence) = report.evidence() {
            sections.push(format!("{subject} violates {criterion} on {model}:\n\n{evidence}"));
        }
        if let Some(advice) = &report.advice {
            let advice = advice.to_string().replace('\n', "\n  ");
            sections
                .push(format!("Fences for {subject}, under {criterion} on {model}:\n\n  {advice}"));
        }
        if let Some(Ok(path)) = saved {
            sections.push(format!("Saved {path}"));
        }
    }
    sections.join("\n\n")
}

fn table<'a>(all: impl IntoIterator<Item = &'a Finished>) -> String {
    let headings = [
        "subject",
        "verdict",
        "condition",
        "model",
        ">threads",
        ">ops",
        ">preemptions",
        "complete",
        ">states",
        ">seconds",
    ];
    let row = |Finished { subject, report, elapsed, .. }: &Finished| {
        let Settings { bound, model, criterion, preemptions, .. } = report.settings;
        vec![
            subject.clone(),
            report.outcome().to_string(),
            criterion.to_string(),
            model.name().into(),
            bound.threads.to_string(),
            bound.ops.to_string(),
            preemptions.map_or("any".into(), |most| most.to_string()),
            if report.complete { "yes" } else { "no" }.into(),
            grouped(report.states),
            format!("{:.2}", elapsed.as_secs_f64()),
        ]
    };
    output::table(&headings, all.into_iter().map(row))
}

#[derive(Serialize)]
pub(super) struct Json<'a> {
    subject: &'a str,
    verdict: String,
    complete: bool,
    states: u64,
    seconds: f64,
    condition: &'static str,
    model: &'static str,
    threads: usize,
    ops: usize,
    preemptions: Option<u32>,
    /// Why the verdict is not `ok`.
    reason: Option<&'a str>,
    saved: Option<&'a String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fences: Option<Fences>,
}

impl<'a> Json<'a> {
    pub fn new(Finished { subject, report, elapsed, saved }: &'a Finished) -> Self {
        let Settings { bound, model, criterion, preemptions, .. } = report.settings;
        Self {
            subject,
            verdict: report.outcome().to_string(),
            complete: report.complete,
            states: report.states,
            seconds: output::seconds(*elapsed),
            condition: criterion.name(),
            model: model.name(),
            threads: bound.threads,
            ops: bound.ops,
            preemptions,
            reason: report.reason(),
            saved: saved.as_ref().and_then(|saved| saved.as_ref().ok()),
            fences: report.advice.as_ref().map(Fences::new),
        }
    }
}

#[derive(Serialize)]
struct Fences {
    repairs: Vec<Vec<Site>>,
    needed: Vec<Site>,
    unneeded: Vec<Site>,
    complete: bool,
}

#[derive(Serialize)]
struct Site {
    file: &'static str,
    line: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    position: Option<&'static str>,
}

impl Fences {
    fn new(Advice { repairs, unneeded, needed, complete }: &Advice) -> Self {
        let site = |Line { file, number }, position| Site { file, line: number, position };
        let place = |&place: &Place| match place {
            Place::AfterStore(line) => site(line, Some("after")),
            Place::BeforeLoad(line) | Place::BeforeLocked(line) => site(line, Some("before")),
        };
        let sites = |lines: &[Line]| lines.iter().map(|&line| site(line, None)).collect();
        let repairs = repairs.iter().map(|repair| repair.iter().map(place).collect()).collect();
        Self { repairs, needed: sites(needed), unneeded: sites(unneeded), complete: *complete }
    }
}
