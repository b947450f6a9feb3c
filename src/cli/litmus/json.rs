//! One line of JSON for each test.

use serde::Serialize;

use super::Findings;
use crate::base::CpuId;
use crate::cli::output::seconds;
use crate::hardware::host::Host;
use crate::jobs::litmus::{Class, Model, Observation, Report, Site, Suggestion, Test};

#[derive(Serialize)]
pub(super) struct Line<'a> {
    file: &'a str,
    name: &'a str,
    threads: usize,
    condition: String,
    #[serde(flatten)]
    results: Results,
    #[serde(skip_serializing_if = "Option::is_none")]
    fences: Option<Fences<'a>>,
}

#[derive(Serialize)]
struct Results {
    verdict: &'static str,
    note: Option<String>,
    model: ModelResult,
    hardware: Option<Hardware>,
    outcomes: Vec<Outcome>,
}

#[derive(Serialize)]
struct ModelResult {
    name: Model,
    observation: Observation,
    states: u64,
    loop_bound: Option<u32>,
}

#[derive(Serialize)]
struct Hardware {
    iterations: u64,
    matching: u64,
    weak: u64,
    forbidden: u64,
    filtered: u64,
    cut_off: u64,
    seconds: f64,
    found_after: Option<f64>,
    host: &'static Host,
    cpus: Vec<CpuId>,
    tuning: String,
}

#[derive(Serialize)]
struct Outcome {
    state: String,
    class: Class,
    matches: bool,
    count: Option<u64>,
}

#[derive(Serialize)]
#[serde(tag = "result", rename_all = "lowercase")]
enum Fences<'a> {
    Unneeded,
    Impossible,
    Insert { sites: Vec<Fence<'a>>, confirmed: bool, fenced: Box<Results> },
}

#[derive(Serialize)]
struct Fence<'a> {
    thread: usize,
    line: u64,
    before: &'a str,
}

impl<'a> Line<'a> {
    pub fn new(findings: &'a Findings) -> Self {
        let Findings { origin, test, report, suggestion, fenced, .. } = findings;
        let fence = |site: &'a Site| Fence {
            thread: site.thread,
            line: site.line,
            before: &site.instruction,
        };
        let fences = match (suggestion, fenced) {
            (Some(Suggestion::Insert { sites, .. }), Some(fenced)) => Some(Fences::Insert {
                sites: sites.iter().map(fence).collect(),
                confirmed: findings.fences_confirmed(),
                fenced: Box::new(Results::new(test, fenced)),
            }),
            (Some(Suggestion::Unneeded), _) => Some(Fences::Unneeded),
            (Some(Suggestion::Impossible), _) => Some(Fences::Impossible),
            _ => None,
        };
        Self {
            file: origin,
            name: &test.name,
            threads: test.thread_count(),
            condition: test.condition_text(),
            results: Results::new(test, report),
            fences,
        }
    }
}

impl Results {
    fn new(test: &Test, report: &Report) -> Self {
        let witnesses = report.outcomes.witnesses(test, report.model);
        let hardware = report.hardware.as_ref().map(|run| Hardware {
            iterations: run.iterations(),
            matching: report.iterations_where(|state| test.matches(state)),
            weak: report.weak(),
            forbidden: report.forbidden(),
            filtered: run.filtered,
            cut_off: run.cut_off,
            // Never 0, since scripts divide by it.
            seconds: seconds(run.time).max(0.001),
            found_after: run.found_after.map(seconds),
            host: Host::this(),
            cpus: run.cpus.clone(),
            tuning: run.tuning.text(test),
        });
        let outcome = |(state, class, count)| Outcome {
            state: test.state_text(state),
            class,
            matches: test.matches(state),
            count: hardware.is_some().then_some(count),
        };
        Self {
            verdict: report.conclusion.name(),
            note: report.note(),
            model: ModelResult {
                name: report.model,
                observation: witnesses.observation(),
                states: witnesses.total(),
                loop_bound: report.outcomes.loop_bound,
            },
            outcomes: report.states().into_iter().map(outcome).collect(),
            hardware,
        }
    }
}
