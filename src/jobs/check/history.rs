//! The result for a history or a recording.

use serde::{Deserialize, Serialize};

use super::{Questions, located, ran_out};
use crate::base::Verdict;
use crate::jobs::findings;
use crate::jobs::judge::{FileReport, Tally};
use crate::jobs::record::{Identity, Place, Record, Summary};
use crate::jobs::rounds::Rounds;
use crate::model::history::recording::Origin;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct HistoryRecord {
    pub file: String,
    #[serde(flatten)]
    pub rounds: Rounds,
    /// How a recording was made. `None` for a text history.
    pub origin: Option<Origin>,
}

impl HistoryRecord {
    pub(super) fn new(file: &str, report: FileReport, questions: &Questions<'_>) -> Self {
        let FileReport { tally, ending, spec, skew, .. } = &report;
        let verdict = report.verdict();
        let findings = match verdict {
            Verdict::Violation if questions.explain || questions.save.is_some() => {
                findings::violations(tally, ending, questions.budget)
            }
            Verdict::Ok if questions.find_anomaly => Vec::from_iter(findings::anomaly(tally)),
            _ => Vec::new(),
        };
        let reason =
            shortage(tally).filter(|_| verdict == Verdict::Inconclusive).or(report.reason());
        let rounds = Rounds::new((verdict, reason), (tally, ending), spec.name, *skew, findings);
        Self { file: file.to_owned(), rounds, origin: report.origin }
    }
}

/// Which search gave up, if any did.
fn shortage(tally: &Tally) -> Option<String> {
    let mut searches = tally.standings.iter().map(|it| (it.condition.name(), it.shortage));
    let replay = || Some(ran_out("replay", tally.replays.as_ref()?.shortage?));
    searches.find_map(|(search, shortage)| Some(ran_out(search, shortage?))).or_else(replay)
}

impl Record for HistoryRecord {
    const COMMAND: &str = "check";
    const KEYS: &[&str] = &["file", "verdicts"];

    fn summaries(&self) -> Vec<Summary> {
        let summary = match &self.origin {
            Some(Origin { subject, host, cpus, seed, .. }) => {
                self.rounds.summary(Place::new("", subject).on(Some(host), cpus), *seed, 0.0)
            }
            None => Summary {
                identity: Some(Identity::of(&(located(&self.file), self.rounds.operations))),
                // Its stamps need not be ticks.
                staleness: Vec::new(),
                ..self.rounds.summary(Place::new("history", &self.file), 0, 0.0)
            },
        };
        vec![Summary { is_recheck: true, ..summary }]
    }
}
