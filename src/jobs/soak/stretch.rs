//! One workload on one set of CPUs, for a short time.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use super::vigil::Vigil;
use super::{Counts, Job, Loss, Place};
use crate::base::text::grouped;
use crate::base::{Budget, CpuId, Error, Result, Verdict};
use crate::check::history::{Condition, Witness};
use crate::hardware::harness::Subject;
use crate::hardware::host::{Host, TickRate};
use crate::jobs::judge::{Keep, Rig, Trial, TrialReport};
use crate::jobs::litmus::{self, Class, Model, Strategy, Test};
use crate::jobs::rounds::Staleness;

/// The whole round is in the recording, so a witness is not worth holding up a wave for.
const WITNESS_BUDGET: Budget =
    Budget { time: Duration::from_secs(1), memory: 64 << 20, parallel: false };

pub(super) struct Stretch<'a> {
    pub job: &'a Job,
    pub place: &'a Place,
    pub seed: u64,
    pub time: Duration,
    pub trust_clock: bool,
    /// A file of its own, for the recording.
    pub scratch: &'a Path,
}

/// How a stretch went.
#[derive(Debug)]
pub(super) enum Went {
    /// The `counts` have no times in them yet.
    Well {
        counts: Counts,
        time: Duration,
        evidence: Option<Evidence>,
    },
    Lost {
        loss: Loss,
        cause: String,
        time: Duration,
    },
}

/// What a stretch with a violation leaves.
#[derive(Debug)]
pub(super) struct Evidence {
    /// The signature and the explanation of each violation.
    pub faults: Vec<(String, String)>,
    pub recording: Vec<u8>,
    pub extension: &'static str,
}

impl Went {
    fn lost(loss: Loss, cause: impl ToString) -> Self {
        Self::Lost { loss, cause: cause.to_string(), time: Duration::ZERO }
    }
}

impl Stretch<'_> {
    /// The only errors are the disk's. Whatever else goes wrong costs just this stretch.
    pub fn run(&self) -> Result<Went> {
        let start = Instant::now();
        let mut went = match self.watched() {
            Err(error) if !error.has_file() => Went::lost(Loss::Void, error),
            went => went?,
        };
        if let Went::Lost { time, .. } = &mut went {
            // A CPU that stays away must not turn the soak into a busy loop.
            thread::sleep(self.time.saturating_sub(start.elapsed()));
            *time = start.elapsed();
        }
        Ok(went)
    }

    pub fn threads(&self) -> usize {
        match self.job {
            Job::Subject(_) => self.place.cpus.len(),
            Job::Litmus { test, .. } => test.thread_count(),
        }
    }

    fn watched(&self) -> Result<Went> {
        let mut cpus = self.place.cpus.clone();
        // A test's threads differ, and so may the cores.
        fastrand::Rng::with_seed(self.seed).shuffle(&mut cpus);
        let steady = self.trust_clock || Host::this().invariant_tsc;
        let vigil = Vigil::begin(&cpus)?;
        let went = match self.job {
            Job::Subject(subject) => self.subject(subject, &cpus, steady)?,
            Job::Litmus { test, source } => self.litmus(test, source, &cpus)?,
        };
        vigil.end(steady.then(TickRate::of_host))?;
        Ok(went)
    }

    fn subject(&self, subject: &Subject, cpus: &[CpuId], steady: bool) -> Result<Went> {
        let trial = Trial {
            subject,
            rig: &Rig::inspect(cpus, Some(cpus.len()), steady)?,
            conditions: &[Condition::Tso],
            time: self.time,
            seed: self.seed,
            save: Some((self.scratch, Keep::Failures)),
        };
        let report = trial.run(&mut |_| ())?;
        let evidence = match report.outcome() {
            Verdict::Ok => None,
            Verdict::Violation => Some(Evidence {
                faults: faults(&report),
                recording: fs::read(self.scratch)
                    .map_err(|error| Error::from(error).in_file(self.scratch.display()))?,
                extension: "tsot",
            }),
            Verdict::Inconclusive => {
                let loss = if report.ending.void { Loss::Void } else { Loss::Blind };
                return Ok(Went::lost(loss, report.reason().unwrap_or_default()));
            }
        };
        let tally = &report.tally;
        let counts = Counts {
            operations: tally.operations,
            rounds: tally.rounds,
            anomalies: tally.anomalies,
            // A hang fails no round, but is a violation.
            violations: tally.violations.max(evidence.is_some().into()),
            staleness: Staleness::of(tally).unwrap_or_default().histogram.into_iter().collect(),
            ..Counts::default()
        };
        Ok(Went::Well { counts, time: report.elapsed, evidence })
    }

    fn litmus(&self, test: &Test, source: &[u8], cpus: &[CpuId]) -> Result<Went> {
        let settings = litmus::Settings {
            model: Model::Tso,
            cpus: Some(cpus),
            time: self.time,
            stop_when_found: false,
            strategy: Strategy::Search { hint: None },
            seed: self.seed,
            budget: litmus::BUDGET,
        };
        Ok(of_litmus(test, source, &litmus::examine(test, &settings)?))
    }
}

pub(super) fn of_litmus(test: &Test, source: &[u8], report: &litmus::Report) -> Went {
    let run = match (report.conclusion, &report.hardware) {
        (litmus::Conclusion::Inconclusive(doubt), _) => return Went::lost(Loss::Blind, doubt),
        (_, None) => return Went::lost(Loss::Blind, "the test has more threads than CPUs"),
        (_, Some(run)) => run,
    };
    let forbidden = report.states().into_iter().filter(|&(_, class, _)| class == Class::Forbidden);
    let fault = |(state, _, count)| {
        let (state, count, all) = (test.state_text(state), grouped(count), run.iterations());
        let explanation = format!(
            "  {count} of {} iterations ended in {state}\n  To try again: --tuning '{}'",
            grouped(all),
            run.tuning.text(test)
        );
        (format!("TSO forbids the state {state}"), explanation)
    };
    let evidence = (report.conclusion == litmus::Conclusion::Violation).then(|| Evidence {
        faults: forbidden.map(fault).collect(),
        recording: source.to_vec(),
        extension: "litmus",
    });
    let counts = Counts {
        operations: run.iterations(),
        rounds: run.iterations(),
        anomalies: report.weak(),
        violations: report.forbidden(),
        ..Counts::default()
    };
    Went::Well { counts, time: run.time, evidence }
}

/// The signature and the explanation of each thing that went wrong in a trial.
fn faults(TrialReport { tally, ending, .. }: &TrialReport) -> Vec<(String, String)> {
    let failure = ending.failure.as_ref().map(|failure| {
        ("it hung or panicked".to_owned(), crate::base::text::wrapped(&format!("{failure}."), "  "))
    });
    let illegal = tally.replays.iter().flat_map(|replays| &replays.illegal);
    let illegal = illegal
        .map(|(trace, refutation)| ("the hardware left TSO".to_owned(), refutation.explain(trace)));
    let failed = tally.standings.iter().filter(|standing| standing.failed.is_some());
    let failed = failed.map(|standing| match standing.witness(WITNESS_BUDGET) {
        Some(witness) => (signature(&witness), witness.to_string()),
        None => (
            "TSO cannot explain a round".to_owned(),
            "  No small witness was found in time; `tsotrace check` looks for longer.".to_owned(),
        ),
    });
    failure.into_iter().chain(illegal).chain(failed).collect()
}

/// Witnesses are alike if the same method is the culprit, and the same methods are around it.
fn signature(Witness { history, culprit, .. }: &Witness) -> String {
    let name = |id| history.spec.method(history[id].method).name;
    let others = history.ops().filter(|(id, op)| id != culprit && !op.is_fence());
    let others: Vec<_> = BTreeSet::from_iter(others.map(|(id, _)| name(id))).into_iter().collect();
    let beside = if others.is_empty() { "nothing".to_owned() } else { others.join(", ") };
    format!("TSO cannot explain `{}` beside {beside}", name(*culprit))
}
