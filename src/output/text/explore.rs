//! What `tsotrace explore` prints.

use super::{saved, table};
use crate::base::text::{grouped, wrapped};
use crate::jobs::explore::ExploreRecord;

#[rustfmt::skip]
const HEADINGS: [&str; 10] = [
    "subject", "verdict", "condition", "model", ">threads", ">ops", ">preemptions", "complete",
    ">states", ">seconds",
];

pub(crate) fn all(records: &[ExploreRecord]) -> String {
    let mut sections = vec![table(&HEADINGS, records.iter().map(row))];
    for record @ ExploreRecord { subject, condition, model, .. } in records {
        if let Some(steps) = &record.counterexample {
            sections.push(format!("{subject} violates {condition} on {model}:\n\n{steps}"));
        }
        if let Some(advice) = &record.fences {
            let text = advice.text.replace('\n', "\n  ");
            sections
                .push(format!("Fences for {subject}, under {condition} on {model}:\n\n  {text}"));
        }
        sections.extend(record.saved.iter().map(saved));
    }
    sections.join("\n\n")
}

fn row(record: &ExploreRecord) -> Vec<String> {
    vec![
        record.subject.clone(),
        record.verdict.to_string(),
        record.condition.clone(),
        record.model.name().into(),
        record.threads.to_string(),
        record.ops.to_string(),
        record.preemptions.map_or("any".into(), |most| most.to_string()),
        if record.complete { "yes" } else { "no" }.into(),
        grouped(record.states),
        format!("{:.2}", record.seconds),
    ]
}

/// What composing saves. Each of `locks` is a lock alone, and then the client over that lock's code.
pub(crate) fn savings(client: &ExploreRecord, locks: &[[ExploreRecord; 2]]) -> String {
    let mut text = wrapped(
        "Each lock meets the lock's specification, so by the Abstraction Theorem one search of dcl \
         over that specification covers dcl over any of them.",
        "",
    );
    for [lock, whole] in locks {
        text += &format!(
            "\n  Over {}'s code dcl has {} states, {:.1} times the {} over the specification.",
            lock.subject,
            grouped(whole.states),
            whole.states as f64 / client.states as f64,
            grouped(client.states),
        );
    }
    text
}
