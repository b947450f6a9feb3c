//! Recordings and text histories, which are checked again for their verdicts and witnesses.

use std::collections::HashMap;

use xxhash_rust::xxh3::xxh3_128;

use super::gather::{Run, RunKey};
use super::walk::File;
use crate::base::{Budget, Result, bail};
use crate::check::history::{Condition, Witness};
use crate::cli::findings::{WITNESS_BUDGET, replays};
use crate::jobs::judge::{FileReport, judge_history, judge_recording};
use crate::model::history::recording::RecordedRound;
use crate::model::history::{History, Op, Source, jsonl};
use crate::model::machine::Model;
use crate::output::page::{Counts, Evidence, Finding, Kind, Place, Subject, Timeline, Verdict};

pub(super) struct Judged {
    pub run: Run,
    /// The whole of a file that is named as a witness.
    pub excerpt: Option<History>,
}

/// The stem and the condition in a name such as `seqlock.lin.witness.jsonl`.
pub(super) fn witness_name(file: &File) -> Option<(&str, Condition)> {
    let name = file.path.file_name()?.to_str()?;
    let (stem, condition) = name.strip_suffix(".witness.jsonl")?.rsplit_once('.')?;
    Some((stem, condition.parse().ok()?))
}

pub(super) fn judge(file: &File, conditions: &[Condition]) -> Result<Judged> {
    let (mut excerpt, mut digest) = (None, 0);
    let report = match Source::recognise(file.open()?, None)? {
        Source::Recording(reader) => {
            judge_recording(*reader, conditions, Model::Tso, Budget::DEFAULT)?
        }
        Source::History(history) => {
            let named = witness_name(file).map(|(_, condition)| vec![condition]);
            let mut text = format!("{named:?}").into_bytes();
            jsonl::write(&mut text, &history)?;
            digest = xxh3_128(&text);
            excerpt = named.is_some().then(|| history.clone());
            judge_history(history, named.as_deref().unwrap_or(conditions), Budget::DEFAULT)
        }
        Source::Axe(_) => bail!("this is an Axe trace, which only `tsotrace check` reads"),
    };
    let FileReport { tally, origin, skew, .. } = &report;
    let (place, key) = match origin {
        Some(origin) => {
            let subject = Subject { kind: Kind::Run, name: origin.subject.clone() };
            let place =
                Place { host: Some(origin.host.clone()), subject, cpus: origin.cpus.clone() };
            let key = RunKey::of_run(&place, origin.seed, *skew, tally.operations);
            (place, key)
        }
        None => {
            let subject = Subject { kind: Kind::History, name: file.name() };
            (Place { host: None, subject, cpus: Vec::new() }, RunKey(digest))
        }
    };
    let findings = findings(&report, &place, &file.name());
    let counts = counts(&report, &findings);
    let staleness = crate::check::history::staleness_buckets(&tally.staleness);
    // A text history's stamps need not be ticks.
    let staleness = if origin.is_some() { staleness } else { Vec::new() };
    let run = Run { key, place, counts, staleness, findings, skew: *skew, source: file.name() };
    Ok(Judged { run, excerpt })
}

fn counts(
    FileReport { tally, ending, is_vacuous, .. }: &FileReport,
    findings: &[Finding],
) -> Counts {
    let verdicts = tally.standings.iter().map(|standing| tally.verdict_on(standing, ending));
    let hard = "the search ran out of budget; `tsotrace check` can be given more";
    let (verdict, reason) = match verdicts.max().map(Verdict::from) {
        Some(Verdict::Violation) => {
            let claim = findings.first().map(|finding| format!("it {}", finding.claim));
            (Verdict::Violation, ending.failure.clone().or(claim))
        }
        Some(Verdict::Ok) if !is_vacuous => (Verdict::Ok, None),
        Some(Verdict::Ok) => (Verdict::Inconclusive, Some("no operation returned".to_owned())),
        _ => (Verdict::Inconclusive, ending.doubt.clone().or_else(|| Some(hard.to_owned()))),
    };
    Counts {
        verdict,
        reason,
        operations: tally.operations,
        rounds: tally.rounds,
        anomalies: tally.anomalies,
        violations: tally.violations.max(ending.failure.is_some().into()),
        ..Counts::default()
    }
}

/// The violations, or if there are none, an anomaly.
fn findings(report: &FileReport, place: &Place, source: &str) -> Vec<Finding> {
    let FileReport { tally, ending, .. } = report;
    let finding = |is_violation, claim: &str, evidence| {
        let (place, claim, source) = (place.clone(), claim.to_owned(), source.to_owned());
        Finding { place, is_violation, claim, source, evidence }
    };
    let mut findings = Vec::new();
    if let Some((trace, refutation)) = tally.replays.as_ref().and_then(|it| it.illegal.as_ref()) {
        let text = refutation.explain(trace);
        let evidence = vec![
            Evidence::Sentence(
                "No run of the TSO machine returns the values that were loaded.".into(),
            ),
            Evidence::Listing { title: "The accesses that show it", text },
        ];
        findings.push(finding(true, "took the hardware outside TSO", evidence));
    }
    if let Some(failure) = &ending.failure {
        let evidence = vec![Evidence::Sentence(format!("The run failed: {failure}."))];
        findings.push(finding(true, "did not finish", evidence));
    }
    for standing in
        tally.standings.iter().filter(|it| it.verdict() == crate::base::Verdict::Violation)
    {
        let evidence = match standing.witness(WITNESS_BUDGET).zip(standing.failed.as_ref()) {
            Some((witness, round)) => evidence(witness, round),
            None => vec![Evidence::Sentence(
                "No small witness was found in time; `tsotrace check --time` allows more.".into(),
            )],
        };
        findings.push(finding(true, &format!("violates {}", standing.condition), evidence));
    }
    if findings.is_empty()
        && let Some((witness, round)) = tally.anomaly(WITNESS_BUDGET)
    {
        let claim = "is legal under TSO, but not linearizable";
        findings.push(finding(false, claim, evidence(witness, round)));
    }
    findings
}

fn evidence(witness: Witness, round: &RecordedRound) -> Vec<Evidence> {
    let steps = replays::steps(round, &witness, WITNESS_BUDGET);
    let title = "The hardware kept to TSO: its accesses, step by step";
    let steps = steps.map(|text| Evidence::Listing { title, text });
    [Evidence::Timeline(Box::new(Timeline::new(witness, &round.history)))]
        .into_iter()
        .chain(steps)
        .collect()
}

/// Whether `excerpt` was cut from the history in `file`, or from one of its rounds.
pub(super) fn is_cut_from(excerpt: &History, file: &File) -> Result<bool> {
    match Source::recognise(file.open()?, None)? {
        Source::History(history) => Ok(contains(&history, excerpt)),
        Source::Recording(mut reader) => {
            while let Some(round) = reader.next_round()? {
                if contains(&round.decode()?.history, excerpt) {
                    return Ok(true);
                }
            }
            Ok(false)
        }
        Source::Axe(_) => Ok(false),
    }
}

/// Cutting can leave an operation pending or a bare fence, and keeps the others as they were.
fn contains(whole: &History, excerpt: &History) -> bool {
    let describe = |history: &History, op: &Op| {
        let values = [op.args, op.result].map(|values| history.values_text(values));
        (op.ret, history.spec.method(op.method).name, values)
    };
    let mut begun_at = HashMap::<_, Vec<_>>::new();
    whole.ops().for_each(|(_, op)| begun_at.entry(op.inv).or_default().push(op));
    let mut kept = excerpt.ops().map(|(_, op)| op).filter(|op| !op.pending && !op.is_fence());
    kept.all(|op| {
        let mut candidates = begun_at.get(&op.inv).into_iter().flatten();
        candidates.any(|other| describe(whole, other) == describe(excerpt, op))
    })
}
