//! One test's results, with and without the fences that it needs.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::{
    Class, Conclusion, LitmusReport, LitmusSettings, Model, Observation, Site, Strategy,
    Suggestion, Test, examine, suggest_fences,
};
use crate::base::{CpuId, Result, Verdict, interrupt};
use crate::hardware::host::Host;
use crate::jobs::record::{Counts, Place, Record, Summary, seconds};

#[derive(Serialize, Deserialize)]
pub(crate) struct LitmusRecord {
    pub file: String,
    pub name: String,
    #[serde(default)]
    threads: usize,
    pub condition: String,
    #[serde(flatten)]
    pub plain: Examined,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fences: Option<Fences>,
    #[serde(skip)]
    pub description: Option<String>,
    /// The model allows the state that the test seeks, and the hardware never showed it.
    #[serde(skip)]
    pub resisted: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Examined {
    pub verdict: Conclusion,
    pub note: Option<String>,
    pub model: OnModel,
    pub hardware: Option<OnHardware>,
    pub outcomes: Vec<FinalState>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct OnModel {
    pub name: Model,
    pub observation: Option<Observation>,
    #[serde(default)]
    pub states: u64,
    pub loop_bound: Option<u32>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct OnHardware {
    pub iterations: u64,
    pub matching: u64,
    weak: u64,
    forbidden: u64,
    pub filtered: u64,
    pub cut_off: u64,
    pub seconds: f64,
    pub found_after: Option<f64>,
    host: Option<Host>,
    pub cpus: Vec<CpuId>,
    pub tuning: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FinalState {
    pub state: String,
    pub class: Class,
    /// It is a state that the test asks about.
    pub matches: bool,
    /// `None` if the test never ran on hardware.
    pub count: Option<u64>,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "result", rename_all = "lowercase")]
pub(crate) enum Fences {
    Unneeded,
    Impossible,
    Insert {
        #[serde(default)]
        sites: Vec<FenceSite>,
        /// The hardware showed the state without the fences, and never with them.
        #[serde(default)]
        confirmed: bool,
        fenced: Box<Examined>,
    },
}

#[derive(Serialize, Deserialize)]
pub(crate) struct FenceSite {
    pub thread: usize,
    pub line: u64,
    pub before: String,
}

/// A record, beside what only the logs of herd7 and litmus7 need.
pub(crate) struct Study {
    pub record: LitmusRecord,
    pub test: Test,
    pub report: LitmusReport,
    pub time: Duration,
}

impl Study {
    /// With `find_fences`, the test also runs with the fewest fences that forbid its state.
    pub fn of(
        file: String,
        test: Test,
        settings: LitmusSettings<'_>,
        find_fences: bool,
    ) -> Result<Self> {
        let start = Instant::now();
        let report = examine(&test, &settings)?;
        let unseen = report.hardware.as_ref().is_some_and(|run| run.found_after.is_none());
        let mut plain = Examined::new(&test, &report);
        let fences = match find_fences.then(|| Fences::find(&test, &report, settings)) {
            Some(Err(_)) if interrupt::requested() => {
                plain.verdict = plain.verdict.max(Conclusion::Judged(Verdict::Inconclusive));
                plain.note.get_or_insert("the search for fences was interrupted".to_owned());
                None
            }
            fences => fences.transpose()?,
        };
        let record = LitmusRecord {
            file,
            name: test.name.clone(),
            threads: test.threads.len(),
            condition: test.condition_text(),
            plain,
            fences,
            description: test.description.clone(),
            resisted: unseen && report.outcomes.allowed(report.model).any(|it| test.seeks(it)),
        };
        Ok(Self { record, test, report, time: start.elapsed() })
    }
}

impl Fences {
    fn find(test: &Test, report: &LitmusReport, mut settings: LitmusSettings<'_>) -> Result<Self> {
        let suggestion = suggest_fences(test, &report.outcomes, &settings.budget.start())?;
        let (sites, fenced) = match suggestion {
            Suggestion::Unneeded => return Ok(Self::Unneeded),
            Suggestion::Impossible => return Ok(Self::Impossible),
            Suggestion::Insert { sites, fenced } => (sites, fenced),
        };
        // The fences must face the tuning that did best without them.
        if let (Strategy::Search { hint }, Some(run)) = (&mut settings.strategy, &report.hardware) {
            *hint = Some(run.tuning.clone());
        }
        let fenced = examine(&fenced, &settings)?;
        let found =
            |report: &LitmusReport| report.hardware.as_ref().map(|run| run.found_after.is_some());
        let held =
            fenced.conclusion == Conclusion::Judged(Verdict::Ok) && found(&fenced) == Some(false);
        let site =
            |Site { thread, line, instruction: before, .. }| FenceSite { thread, line, before };
        Ok(Self::Insert {
            sites: sites.into_iter().map(site).collect(),
            confirmed: held && found(report) == Some(true),
            fenced: Box::new(Examined::new(test, &fenced)),
        })
    }
}

impl Examined {
    fn new(test: &Test, report: &LitmusReport) -> Self {
        let witnesses = report.outcomes.witnesses(test, report.model);
        let hardware = report.hardware.as_ref().map(|run| OnHardware {
            iterations: run.iterations(),
            matching: report.iterations_where(|state| test.matches(state)),
            weak: report.weak(),
            forbidden: report.forbidden(),
            filtered: run.filtered,
            cut_off: run.cut_off,
            // Never 0, since scripts divide by it.
            seconds: seconds(run.time).max(0.001),
            found_after: run.found_after.map(seconds),
            host: Some(Host::this().clone()),
            cpus: run.cpus.clone(),
            tuning: run.tuning.text(test),
        });
        let final_state = |(state, class, count)| FinalState {
            state: test.state_text(state),
            class,
            matches: test.matches(state),
            count: hardware.is_some().then_some(count),
        };
        Self {
            verdict: report.conclusion,
            note: report.note(),
            model: OnModel {
                name: report.model,
                observation: Some(witnesses.observation()),
                states: witnesses.total(),
                loop_bound: report.outcomes.loop_bound,
            },
            outcomes: report.states().into_iter().map(final_state).collect(),
            hardware,
        }
    }

    fn summary(&self, mut name: String, condition: &str) -> Summary {
        if self.model.name != Model::Tso {
            name += &format!(" under {}", self.model.name.name());
        }
        let nothing = OnHardware::default();
        let run = self.hardware.as_ref().unwrap_or(&nothing);
        let verdict = if let Conclusion::Judged(it) = self.verdict { Some(it) } else { None };
        Summary {
            place: Place::new("litmus", name).on(run.host.as_ref(), &run.cpus),
            counts: Counts {
                operations: run.iterations,
                rounds: run.iterations,
                anomalies: run.weak,
                violations: run.forbidden,
                ..Counts::new(verdict, self.note.clone(), run.seconds)
            },
            final_states: Some((condition.to_owned(), self.outcomes.clone())),
            ..Summary::default()
        }
    }
}

impl LitmusRecord {
    pub fn fenced(&self) -> Option<&Examined> {
        if let Some(Fences::Insert { fenced, .. }) = &self.fences { Some(fenced) } else { None }
    }
}

impl Record for LitmusRecord {
    const COMMAND: &str = "litmus";
    const KEYS: &[&str] = &["name", "model", "outcomes"];

    fn summaries(&self) -> Vec<Summary> {
        let fenced = self.fenced().map(|fenced| (format!("{} with fences", self.name), fenced));
        let both = [(self.name.clone(), &self.plain)].into_iter().chain(fenced);
        both.map(|(name, examined)| examined.summary(name, &self.condition)).collect()
    }
}
