//! The formats of `tsotrace export` that come from a replay.

use std::io::{self, Write};

use crate::base::{Budget, Result, bail};
use crate::check::replay::{HistoryEvent, Replay, Schedule, axe, replay};
use crate::cli::findings::replays::describe;
use crate::cli::output;
use crate::model::history::Source;
use crate::model::history::recording::{Reader, RecordedRound};
use crate::model::machine::Model;
use crate::model::trace::Trace;

const UNTRACED: &str =
    "this format needs accesses, and there are none here; record them with `run --accesses`";

/// The outer error is the source's fault, and the inner one the output's.
pub(super) fn axe(out: &mut impl Write, source: Source<'_>) -> Result<io::Result<()>> {
    let mut write = |title: &str, trace: &Trace| {
        // A run under the strongest model keeps the trace legal under the weaker ones too.
        let models: &[_] = if trace.is_stamped() { &[Model::Tso, Model::Pso] } else { &Model::ALL };
        let run =
            models.iter().find_map(|&model| run(title, trace, model).transpose()).transpose()?;
        Ok(axe::write(out, title, trace, run.as_ref()))
    };
    match source {
        Source::Recording(mut reader) => {
            each_round(&mut reader, |title, _, trace| write(title, trace))
        }
        Source::Axe(mut reader) => {
            while let Some(entry) = reader.next_trace()? {
                let title = entry.name.unwrap_or_else(|| format!("line {}", entry.line));
                if let Err(error) = write(&title, &entry.trace)? {
                    return Ok(Err(error));
                }
            }
            Ok(Ok(()))
        }
        Source::History(_) => bail!("{UNTRACED}"),
    }
}

/// Prints the events that `history` reads off each round's run.
pub(super) fn histories(
    out: &mut impl Write,
    source: Source<'_>,
    history: fn(&Schedule, &Trace) -> Vec<HistoryEvent>,
) -> Result<io::Result<()>> {
    let Source::Recording(mut reader) = source else {
        bail!("this format needs calls with their accesses; record them with `run --accesses`");
    };
    each_round(&mut reader, |title, round, trace| {
        let Some(run) = run(title, trace, Model::Tso)? else {
            output::warn(format_args!("{title} is left out: it is not legal under TSO"));
            return Ok(Ok(()));
        };
        let events = history(&run.with_early_flushes(trace), trace);
        let line = |event: &HistoryEvent| {
            format!("{} {}\n", event.call().thread, describe(&round.history, *event))
        };
        Ok(write!(out, "# {title}\n{}", events.iter().map(line).collect::<String>()))
    })
}

fn each_round(
    reader: &mut Reader<'_>,
    mut write: impl FnMut(&str, &RecordedRound, &Trace) -> Result<io::Result<()>>,
) -> Result<io::Result<()>> {
    if reader.origin.variables.is_none() {
        bail!("{UNTRACED}");
    }
    for number in 0.. {
        let Some(round) = reader.next_round()? else { break };
        let (title, round) = (format!("round {number}"), round.decode()?);
        let Some(trace) = &round.trace else {
            output::warn(format_args!("{title} is left out: its accesses were not recorded"));
            continue;
        };
        if let Err(error) = write(&title, &round, trace)? {
            return Ok(Err(error));
        }
    }
    Ok(Ok(()))
}

/// `None` if the model forbids the trace.
fn run(title: &str, trace: &Trace, model: Model) -> Result<Option<Schedule>> {
    match replay(trace, model, &Budget::DEFAULT.start()) {
        Ok(Replay::Legal(run)) => Ok(Some(run)),
        Ok(Replay::Illegal(_)) => Ok(None),
        Err(_) => bail!("{title} is too hard to replay, so which write each read read is unknown"),
    }
}
