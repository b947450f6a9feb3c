//! What `run` and `check` both show: witnesses, anomalies and staleness.

pub(super) mod replays;

use std::io;
use std::path::Path;
use std::time::Duration;

use hdrhistogram::Histogram;
use serde::Serialize;

use crate::base::text::printable;
use crate::base::{Budget, Error, Result, Shortage, Verdict};
use crate::check::history::{Condition, Witness};
use crate::jobs::judge::Tally;
use crate::model::history::jsonl;
use crate::output::text::{self};

/// Cutting a witness down stops after this long, with what it has.
pub(super) const WITNESS_BUDGET: Budget =
    Budget { time: Duration::from_secs(5), ..Budget::DEFAULT };

/// A witness for each violated condition, as far as the budget allows.
pub(super) fn witnesses(tally: &Tally, budget: Budget) -> Vec<Witness> {
    tally.standings.iter().filter_map(|standing| standing.witness(budget)).collect()
}

/// A section for illegal accesses, and one for each violated condition. `name` is the subject's or the file's.
pub(super) fn violations(name: &str, tally: &Tally, witnesses: &[Witness]) -> Vec<String> {
    let violated =
        tally.standings.iter().filter(|standing| standing.verdict() == Verdict::Violation);
    let section = violated.map(|standing| {
        let heading = format!("{} violates {}", printable(name), standing.condition);
        match witnesses.iter().find(|witness| witness.condition == standing.condition) {
            Some(witness) => {
                let steps = standing
                    .failed
                    .as_ref()
                    .and_then(|round| replays::steps(round, witness, WITNESS_BUDGET));
                let blame = if standing.condition == Condition::Tso {
                    ", so the algorithm is wrong"
                } else {
                    ""
                };
                let steps = steps.map(|steps| {
                    format!("\n\nThe hardware kept to TSO{blame}. Step by step:\n\n{steps}")
                });
                format!("{heading}:\n\n{witness}{}", steps.unwrap_or_default())
            }
            None => format!(
                "{heading}, but no small witness was found in time; `check --time` allows more."
            ),
        }
    });
    replays::illegal(name, tally).into_iter().chain(section).collect()
}

pub(super) fn anomaly(name: &str, tally: &Tally) -> Option<String> {
    let (witness, round) = tally.anomaly(WITNESS_BUDGET)?;
    let steps = replays::steps(round, &witness, WITNESS_BUDGET);
    Some(format!(
        "An anomaly in {} (legal under TSO, but not linearizable):\n\n{}{}",
        printable(name),
        witness,
        steps.map(|steps| format!("\n\nStep by step:\n\n{steps}")).unwrap_or_default()
    ))
}

/// Why a search's verdict is `unknown`, and the way to settle it.
pub(super) fn ran_out(search: &str, shortage: Shortage) -> String {
    let resource = match shortage {
        Shortage::Time => "time",
        Shortage::Memory => "memory",
    };
    format!("the {search} search ran out of {resource}; raise --{resource}")
}

pub(super) fn staleness(name: &str, tally: &Tally) -> Option<String> {
    (!tally.staleness.is_empty()).then(|| {
        let histogram = text::staleness(&tally.staleness);
        format!(
            "How long stores in {} provably stayed invisible after returning:\n\n{histogram}",
            printable(name)
        )
    })
}

/// Staleness in ticks, for JSON.
#[derive(Serialize)]
pub(super) struct StalenessJson {
    stores: u64,
    median: u64,
    p99: u64,
    max: u64,
    /// Pairs of a bucket's highest value and its count.
    histogram: Vec<(u64, u64)>,
}

impl StalenessJson {
    pub fn new(ticks: &Histogram<u64>) -> Option<Self> {
        (!ticks.is_empty()).then(|| Self {
            stores: ticks.len(),
            median: ticks.value_at_quantile(0.5),
            p99: ticks.value_at_quantile(0.99),
            max: ticks.max(),
            histogram: crate::check::history::staleness_buckets(ticks),
        })
    }
}

/// Makes the folder for `--save`, before any work that would be lost without it.
pub(super) fn prepare_folder(folder: &Path) -> Result<()> {
    crate::base::files::make_folder(folder)
}

/// Writes `folder/STEM.CONDITION.witness.jsonl`, and returns its path.
pub(super) fn save_witness(folder: &Path, stem: &str, witness: &Witness) -> Result<String> {
    let path = folder.join(format!("{stem}.{}.witness.jsonl", witness.condition));
    jsonl::save(&path, &witness.history)?;
    Ok(path.display().to_string())
}

pub(super) fn cannot_save(path: &Path, error: &io::Error) -> Error {
    Error::new(format_args!("cannot save the witness: {error}")).in_file(path.display())
}
