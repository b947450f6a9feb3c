//! The logs of herd7 and litmus7, for the scripts and tools that read them.

use std::fmt::{self, Display, Formatter};

use crate::base::text::printable;
use crate::jobs::litmus::record::Study;
use crate::jobs::litmus::{HardwareRun, Quantifier, Test, Witnesses};

fn kind(test: &Test) -> &'static str {
    match test.quantifier {
        Quantifier::Exists => "Allowed",
        Quantifier::NotExists => "Forbidden",
        Quantifier::Forall => "Required",
    }
}

/// Whether the whole condition holds, quantifier and all.
fn validated(test: &Test, witnesses: Witnesses) -> bool {
    match test.quantifier {
        Quantifier::Exists => witnesses.matching > 0,
        Quantifier::NotExists => witnesses.matching == 0,
        Quantifier::Forall => witnesses.others == 0,
    }
}

fn ok(holds: bool) -> &'static str {
    if holds { "Ok" } else { "No" }
}

/// The witnesses for the condition and against it.
fn for_and_against(test: &Test, Witnesses { matching, others }: Witnesses) -> (u64, u64) {
    if test.quantifier == Quantifier::NotExists { (others, matching) } else { (matching, others) }
}

fn observation(
    f: &mut Formatter<'_>,
    name: &str,
    witnesses: Witnesses,
    seconds: f64,
) -> fmt::Result {
    let Witnesses { matching, others } = witnesses;
    writeln!(f, "Observation {name} {} {matching} {others}", witnesses.observation())?;
    writeln!(f, "Time {name} {seconds:.2}")
}

pub(crate) struct Herd7<'a>(pub &'a Study);

impl Display for Herd7<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Study { test, report, time, .. } = self.0;
        let name = printable(&test.name);
        let witnesses = report.outcomes.witnesses(test, report.model);
        writeln!(f, "Test {name} {}\nStates {}", kind(test), witnesses.total())?;
        for state in report.outcomes.allowed(report.model) {
            writeln!(f, "{}", test.state_text(state))?;
        }
        let bounded = if report.outcomes.loop_bound.is_some() { "Loop " } else { "" };
        writeln!(f, "{bounded}{}", ok(validated(test, witnesses)))?;
        let (positive, negative) = for_and_against(test, witnesses);
        writeln!(f, "Witnesses\nPositive: {positive} Negative: {negative}")?;
        writeln!(f, "Condition {}", test.condition_text())?;
        observation(f, &name, witnesses, time.as_secs_f64())?;
        writeln!(f, "Hash={}", printable(&test.hash))
    }
}

pub(crate) struct Litmus7<'a>(pub &'a Test, pub &'a HardwareRun);

impl Display for Litmus7<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(test, run) = self;
        let name = printable(&test.name);
        let witnesses = Witnesses::count(test, run.histogram.iter().map(|(state, &n)| (state, n)));
        writeln!(f, "Test {name} {}\nHistogram ({} states)", kind(test), run.histogram.len())?;
        for (state, count) in &run.histogram {
            let mark = if test.seeks(state) { '*' } else { ':' };
            writeln!(f, "{count:<6}{mark}>{}", test.state_text(state))?;
        }
        let holds = validated(test, witnesses);
        let (positive, negative) = for_and_against(test, witnesses);
        writeln!(f, "{}\n\nWitnesses\nPositive: {positive}, Negative: {negative}", ok(holds))?;
        let not = if holds { "" } else { "NOT " };
        writeln!(f, "Condition {} is {not}validated", test.condition_text())?;
        writeln!(f, "Hash={}", printable(&test.hash))?;
        for (key, value) in &test.metadata {
            let value = printable(value);
            match &**key {
                "Relax" => writeln!(f, "Relax {name} {} {value}", ok(run.found_after.is_some()))?,
                // It would claim that the run followed these hints.
                "Prefetch" => {}
                _ => writeln!(f, "{key}={value}")?,
            }
        }
        observation(f, &name, witnesses, run.time.as_secs_f64())
    }
}
