//! Checks a history or a recording that has been read from a file.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Tally;
use super::evidence::doubt_rounds;
use super::tally::Judgement;
use crate::base::{Budget, Result, Ticks, Verdict, bail, interrupt, parallel};
use crate::check::history::Condition;
use crate::check::planted::{Fault, has_success};
use crate::model::history::History;
use crate::model::history::recording::{Ending, Origin, Reader, RecordedRound, StoredRound};
use crate::model::machine::Model;
use crate::model::spec::{Behaviour, Spec};

const LONGEST_EXAMPLE: u64 = 32;

pub(crate) struct FileReport {
    pub spec: &'static Spec,
    pub skew: Ticks,
    pub tally: Tally,
    /// How a recording was made. `None` for a text history.
    pub origin: Option<Origin>,
    pub ending: Ending,
    /// Why the conditions would have held whatever the object did.
    blindness: Option<String>,
}

impl FileReport {
    /// The verdict on the whole file, which is ok only if it could have been otherwise.
    pub fn verdict(&self) -> Verdict {
        let blind = self.blindness.as_ref().map_or(Verdict::Ok, |_| Verdict::Inconclusive);
        self.tally.verdict_on_all(&self.ending).max(blind)
    }

    /// What the verdict rests on, when that is neither a witness nor a search that gave up.
    pub fn reason(&self) -> Option<String> {
        if self.verdict() != Verdict::Inconclusive {
            return self.ending.failure.clone();
        }
        self.ending.doubt.clone().or_else(|| self.blindness.clone())
    }
}

pub(crate) fn judge_history(
    history: History,
    conditions: &[Condition],
    budget: Budget,
) -> FileReport {
    let (spec, skew, round) = (history.spec, history.skew, RecordedRound::from(history));
    let mut judgement = Judgement::of(&round, conditions, None, budget);
    // A long history is a test of something, and is held to what a run is. A short one is an
    // example or a witness, and asks only about its own results.
    let is_short = round.history.operations() <= LONGEST_EXAMPLE;
    let (succeeded, is_alone) = (has_success(&round.history), round.history.threads.len() == 1);
    let faults = if is_short || is_alone { &Fault::ALL[..] } else { &Fault::BETWEEN_THREADS };
    if succeeded {
        judgement.plant(&round.history, conditions, faults, budget);
    }
    let mut tally = Tally::new(conditions, None);
    tally.add(judgement, Some(round));
    let blindness =
        tally.unproven(1).first().and_then(|condition| match (succeeded, is_short && is_alone) {
            (false, _) => Some(
                "every operation failed, found nothing or never returned, so nothing was checked"
                    .into(),
            ),
            (true, false) => Some(format!(
                "nothing could have failed: a stale result or a lost exclusion, planted in this \
             history, still passed {condition}"
            )),
            (true, true) => None,
        });
    FileReport { spec, skew, tally, origin: None, ending: Ending::default(), blindness }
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
    let unread = || Ending { doubt: Some("the check was interrupted".into()), ..Ending::default() };
    let (blindness, ending) = (doubt_rounds(&tally, skew, 1), ending.unwrap_or_else(unread));
    if ending.void {
        tally.void();
    }
    Ok(FileReport { spec, skew, tally, origin: Some(origin), ending, blindness })
}

/// Reads a few rounds for each core, checks them side by side, and counts them in order.
fn judge_rounds(reader: &mut Reader<'_>, tally: &mut Tally, budget: Budget) -> Result<()> {
    const ROUNDS_PER_CORE: usize = 64;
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
        let batch = rounds.take(batch_size).collect::<Result<Vec<_>>>();
        if interrupt::requested() {
            // Without its ending, the recording counts as cut short.
            reader.ending.take_if(|ending| ending.failure.is_none() && !ending.void);
            return Ok(());
        }
        let batch = batch?;
        if batch.is_empty() {
            return Ok(());
        }
        for (judged, stored) in parallel::map(&batch, judge).into_iter().zip(&batch) {
            let (mut judgement, round): (Judgement, _) = judged?;
            let unproven = tally.unproven(1);
            if judgement.raced && !unproven.is_empty() && !exhausted.load(Relaxed) {
                let history = stored.decode()?.history;
                judgement.plant(&history, &unproven, &Fault::BETWEEN_THREADS, budget);
            }
            tally.add(judgement, round);
        }
    }
}
