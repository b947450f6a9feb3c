//! Checks a history or a recording that has been read from a file.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rayon::prelude::*;

use super::tally::Judgement;
use super::{Budget, Tally};
use crate::check::Condition;
use crate::error::Result;
use crate::history::Source;
use crate::history::recording::{Ending, Origin, Reader, StoredRound};
use crate::spec::Spec;
use crate::units::Ticks;

pub(crate) struct FileReport {
    pub spec: &'static Spec,
    pub skew: Ticks,
    pub tally: Tally,
    /// How a recording was made. `None` for a text history.
    pub origin: Option<Origin>,
    pub ending: Ending,
}

pub(crate) fn judge_source(
    source: Source<'_>,
    conditions: &[Condition],
    budget: Budget,
) -> Result<FileReport> {
    let mut tally = Tally::new(conditions);
    match source {
        Source::History(history) => {
            let (spec, skew) = (history.spec, history.skew);
            tally.add(Judgement::of(&history, conditions, budget), Some(history));
            Ok(FileReport { spec, skew, tally, origin: None, ending: Ending::default() })
        }
        Source::Recording(mut reader) => {
            judge_rounds(&mut reader, &mut tally, budget)?;
            let Reader { spec, skew, origin, ending, .. } = *reader;
            Ok(FileReport {
                spec,
                skew,
                tally,
                origin: Some(origin),
                ending: ending.unwrap_or_default(),
            })
        }
    }
}

/// Reads a few rounds for each core, checks them side by side, and counts them in order.
fn judge_rounds(reader: &mut Reader<'_>, tally: &mut Tally, budget: Budget) -> Result<()> {
    const ROUNDS_PER_CORE: usize = 64;
    let batch_size = ROUNDS_PER_CORE * rayon::current_num_threads().min(16);
    let conditions: Vec<_> = tally.standings.iter().map(|standing| standing.condition).collect();
    // Once a round has used up the budget, the verdict cannot be ok. Later rounds get a glance
    // for an easy violation, so that a recording full of hard ones still ends.
    let exhausted = AtomicBool::new(false);
    let judge = |round: &StoredRound| {
        let history = round.decode()?;
        let time = if exhausted.load(Relaxed) { Duration::ZERO } else { budget.time };
        let judgement =
            Judgement::of(&history, &conditions, Budget { time, parallel: false, ..budget });
        if judgement.ran_out() {
            exhausted.store(true, Relaxed);
        }
        let history = judgement.is_notable().then_some(history);
        Ok((judgement, history))
    };
    loop {
        let rounds = std::iter::from_fn(|| reader.next_round().transpose());
        let batch = rounds.take(batch_size).collect::<Result<Vec<_>>>()?;
        if batch.is_empty() {
            return Ok(());
        }
        for (judgement, history) in batch.par_iter().map(judge).collect::<Result<Vec<_>>>()? {
            tally.add(judgement, history);
        }
    }
}
