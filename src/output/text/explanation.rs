//! A witness in plain words.

use super::timeline::{call, thread_name, timeline, values};
use crate::base::Ticks;
use crate::base::text::{grouped, wrapped};
use crate::check::history::{Action, Witness};
use crate::model::history::{History, Op, OpId, Values};
use crate::model::spec::{Family, lock};

/// The timeline, and under it the explanation.
pub(crate) fn witness(witness: &Witness) -> String {
    let mut paragraphs = vec![wrapped(&explanation(witness), "  ")];
    if let Some(run) = &witness.tso_run {
        let actions: Vec<_> =
            run.iter().map(|&action| self::action(&witness.history, action)).collect();
        paragraphs
            .push(wrapped(&format!("Order on the TSO machine: {}.", actions.join("; ")), "  "));
    }
    format!("{}\n\n{}", timeline(witness), paragraphs.join("\n"))
}

/// What is wrong, in a sentence or two.
pub(crate) fn explanation(witness: &Witness) -> String {
    let history = &witness.history;
    let mut text = buffered_store(witness).unwrap_or_else(|| impossible_result(witness));
    if history.initial != history.spec.initial {
        let parts = history.spec.initial_parts.iter().zip(history.initial.iter());
        let parts: Vec<_> = parts
            .map(|((name, _), value)| {
                format!("the {name} is {}", values(history, Values::one(value)))
            })
            .collect();
        text += &format!(" At the start, {}.", parts.join(" and "));
    }
    if witness.tso_run.is_none() && history.skew > Ticks::ZERO && history.threads.len() > 1 {
        text += &format!(" That allows for {} ticks of skew between threads.", history.skew);
    }
    text
}

fn whose(history: &History, id: OpId) -> String {
    format!("{}'s {}", thread_name(history, id), call(history, &history[id]))
}

fn impossible_result(
    Witness { history, culprit, alternatives, condition, unfinished, .. }: &Witness,
) -> String {
    const MOST_LISTED: usize = 6;
    let (who, result) = (whose(history, *culprit), history[*culprit].result);
    let mut listed: Vec<_> =
        alternatives.iter().take(MOST_LISTED).map(|&other| values(history, other)).collect();
    if alternatives.len() > MOST_LISTED {
        listed.push(format!("{} other values", alternatives.len() - MOST_LISTED));
    }
    if *unfinished {
        return format!(
            "{who} cannot be explained under {condition}. Time ran out before more could be said; raise --time."
        );
    }
    if let Some(holder) = holder(history, *culprit).filter(|_| listed.is_empty()) {
        let holder = thread_name(history, holder);
        return format!(
            "{who} returned while {holder} held the lock: under {condition} no release can have come between them."
        );
    }
    if listed.is_empty() {
        return format!(
            "{who} returned, but under {condition} there is no moment at which it can have taken effect."
        );
    }
    let result = values(history, result);
    format!(
        "{who} returned {result}, but under {condition} it could only have returned {}.",
        listed.join(" or ")
    )
}

/// If `culprit` is an `acquire`, another that took the same lock and was never released.
fn holder(history: &History, culprit: OpId) -> Option<OpId> {
    let name = |op: &Op| history.spec.method(op.method).name;
    let is_lock = history.spec.family == Family::Lock || history.spec.name == lock::MUTEX.name;
    let of_lock =
        || history.ops().filter(|&(id, op)| id != culprit && op.object == history[culprit].object);
    let unreleased = is_lock
        && name(&history[culprit]) == "acquire"
        && of_lock().all(|(_, op)| name(op) != "release");
    of_lock().find(|(_, op)| unreleased && !op.pending && lock::may_acquire(op)).map(|(id, _)| id)
}

/// Names the store that was longest overdue when another thread's operation ran without it.
fn buffered_store(Witness { history, tso_run, culprit, .. }: &Witness) -> Option<String> {
    let run = tso_run.as_ref()?;
    let mut misses = Vec::new();
    for (place, &action) in run.iter().enumerate() {
        let Action::Flush { op: store } = action else { continue };
        for &earlier in &run[..place] {
            if let Action::Step { op, .. } = earlier
                && op.thread != store.thread
                && history[op].object == history[store].object
                && history[store].ret < history[op].inv
            {
                misses.push((op == *culprit, history[op].inv - history[store].ret, store, op));
            }
        }
    }
    let (_, wait, store, op) = misses.into_iter().max()?;
    let outcome = match history[op].result.iter().next() {
        Some(_) => format!("returned {}", values(history, history[op].result)),
        None => "ran".to_owned(),
    };
    Some(format!(
        "{} had returned {} ticks before {} began, but was still in {}'s store buffer (...*), so the {} {outcome}.",
        whose(history, store),
        grouped(wait.0),
        whose(history, op),
        thread_name(history, store),
        history.spec.method(history[op].method).name,
    ))
}

pub(crate) fn action(history: &History, action: Action) -> String {
    match action {
        Action::Step { op, .. } => {
            format!("{} {}", thread_name(history, op), call(history, &history[op]))
        }
        Action::Flush { op } => format!("flush of {}", whose(history, op)),
    }
}
