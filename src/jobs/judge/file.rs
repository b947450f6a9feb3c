//! Checks a history or a recording that has been read from a file.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Tally;
use super::tally::Judgement;
use crate::base::{Budget, Result, Ticks, Verdict, bail, parallel};
use crate::check::history::Condition;
use crate::model::history::History;
use crate::model::history::recording::{Ending, Origin, Reader, StoredRound};
use crate::model::machine::Model;
use crate::model::spec::{Behaviour, Spec};

pub(crate) struct FileReport {
    pub spec: &'static Spec,
    pub skew: Ticks,
    pub tally: Tally,
    /// How a recording was made. `None` for a text history.
    pub origin: Option<Origin>,
    pub ending: Ending,
    /// No operation returned, so every condition holds whatever the object did.
    pub is_vacuous: bool,
}

impl FileReport {
    /// The verdict on the whole file, which is ok only if it could have been otherwise.
    pub fn verdict(&self) -> Verdict {
        let each = self.tally.standings.iter().map(|it| self.tally.verdict_on(it, &self.ending));
        match each.max() {
            Some(Verdict::Ok) | None if self.is_vacuous => Verdict::Inconclusive,
            verdict => verdict.unwrap_or(Verdict::Ok),
        }
    }

    /// What the verdict rests on, when that is neither a witness nor a search that gave up.
    pub fn reason(&self) -> Option<String> {
        if self.verdict() != Verdict::Inconclusive {
            return self.ending.failure.clone();
        }
        let vacuous = || "no operation returned, so nothing was checked".to_owned();
        self.ending.doubt.clone().or(self.is_vacuous.then(vacuous))
    }
}

pub(crate) fn judge_history(
    history: History,
    conditions: &[Condition],
    budget: Budget,
) -> FileReport {
    let is_vacuous = history.ops().all(|(_, op)| op.pending || op.is_fence());
    let (spec, skew, round) = (history.spec, history.skew, history.into());
    let mut tally = Tally::new(conditions, None);
    tally.add(Judgement::of(&round, conditions, None, budget), Some(round));
    FileReport { spec, skew, tally, origin: None, ending: Ending::default(), is_vacuous }
}

/// If the recording has accesses, they are replayed under `model`.
pub(crate) fn judge_recording(
    mut reader: Reader<'_>,
    conditions: &[Condition],
    model: Model,
    budget: Budget,
) -> Result<FileReport> {
    if matches!(reader.spec.behaviour, Behaviour::Unknown) {
        bail!(
            "the specification `{}` is in the test that made this recording; `tsotrace export` prints \
             it, and --spec checks it against a built-in one",
            reader.spec.name
        );
    }
    let mut tally = Tally::new(conditions, reader.origin.variables.as_ref().map(|_| model));
    judge_rounds(&mut reader, &mut tally, budget)?;
    let Reader { spec, skew, origin, ending, .. } = reader;
    let (is_vacuous, ending) = (tally.operations == 0, ending.unwrap_or_default());
    if ending.void {
        tally.void();
    }
    Ok(FileReport { spec, skew, tally, origin: Some(origin), ending, is_vacuous })
}

/// Reads a few rounds for each core, checks them side by side, and counts them in order.
fn judge_rounds(reader: &mut Reader<'_>, tally: &mut Tally, budget: Budget) -> Result<()> {
    const ROUNDS_PER_CORE: usize = 256;
    let batch_size = ROUNDS_PER_CORE * parallel::cores().min(16);
    let conditions: Vec<_> = tally.standings.iter().map(|standing| standing.condition).collect();
    let model = tally.model();
    // Once a round has used up the budget, the verdict cannot be ok. Later rounds get a glance
    // for an easy violation, so that a recording full of hard ones still ends.
    let exhausted = AtomicBool::new(false);
    let judge = |round: &StoredRound| -> Result<_> {
        let round = round.decode()?;
        let time = if exhausted.load(Relaxed) { Duration::ZERO } else { budget.time };
        let judgement =
            Judgement::of(&round, &conditions, model, Budget { time, parallel: false, ..budget });
        if judgement.ran_out() {
            exhausted.store(true, Relaxed);
        }
        let round = judgement.is_notable().then_some(round);
        Ok((judgement, round))
    };
    loop {
        let rounds = std::iter::from_fn(|| reader.next_round().transpose());
        let batch = rounds.take(batch_size).collect::<Result<Vec<_>>>()?;
        if batch.is_empty() {
            return Ok(());
        }
        for judged in parallel::map(&batch, judge) {
            let (judgement, round): (Judgement, _) = judged?;
            tally.add(judgement, round);
        }
    }
}
