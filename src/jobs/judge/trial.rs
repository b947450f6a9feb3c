//! Records a subject and checks its rounds as they come.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::tally::Judgement;
use super::{Rig, Tally};
use crate::base::{Budget, CpuId, Error, Result, Ticks, Verdict};
use crate::check::history::Condition;
use crate::hardware::harness::{Feedback, Observer, Plan, Skew, Stop, Subject, record};
use crate::model::history::recording::{EncodedRound, Ending, Origin, RecordedRound, Writer};
use crate::model::history::{History, Op};
use crate::model::machine::Model;

/// A round is a few hundred operations, which take microseconds unless something is very wrong.
const ROUND_BUDGET: Budget =
    Budget { time: Duration::from_secs(1), memory: 64 << 20, parallel: false };

/// With fewer rounds than this in which threads ran at once, a clean result says too little.
const FEWEST_RACES: u64 = 10;

/// One subject's run. It ends when time is up, or once every condition has been violated.
pub(crate) struct Trial<'a> {
    pub subject: &'a Subject,
    pub rig: &'a Rig,
    pub conditions: &'a [Condition],
    pub time: Duration,
    pub seed: u64,
    /// Where to write the recording.
    pub save: Option<(&'a Path, Keep)>,
}

/// Which rounds go into a recording.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Keep {
    Everything,
    /// Those that failed, or that a hang or a panic cut short.
    Failures,
}

#[derive(Clone, Debug)]
pub(crate) struct TrialReport {
    pub tally: Tally,
    pub ending: Ending,
    pub cpus: Vec<CpuId>,
    /// The larger of the bounds measured before and after.
    pub skew: Ticks,
    pub elapsed: Duration,
    /// Whether the host was fit to start on.
    pub recorded: bool,
}

impl TrialReport {
    pub fn outcome(&self) -> Verdict {
        match self
            .tally
            .standings
            .iter()
            .map(|standing| self.tally.verdict_on(standing, &self.ending))
            .max()
        {
            Some(Verdict::Ok) => Verdict::Ok,
            Some(Verdict::Violation) => Verdict::Violation,
            Some(Verdict::Inconclusive) | None => Verdict::Inconclusive,
        }
    }

    /// What the verdict rests on, when that is not a round's results.
    pub fn reason(&self) -> Option<String> {
        if self.outcome() != Verdict::Inconclusive {
            return self.ending.failure.clone();
        }
        let mut standings = self.tally.standings.iter();
        let hard = standings.find(|standing| standing.verdict() == Verdict::Inconclusive);
        let task = match (hard, &self.tally.replays) {
            (Some(standing), _) => Some(format!("check under {}", standing.condition)),
            (None, replays) => {
                replays.as_ref().and_then(|it| it.shortage).map(|_| "replay".to_owned())
            }
        };
        self.ending.doubt.clone().or(task.map(|task| {
            format!("a round was too hard to {task}; record it with --save, then `check` it with more --time")
        }))
    }
}

impl Trial<'_> {
    /// `progress` is called a few times a second with the rounds so far.
    pub fn run(&self, progress: &mut dyn FnMut(&Tally)) -> Result<TrialReport> {
        let start = Instant::now();
        let cpus = self.rig.cpus[..self.rig.cpus.len().min(self.subject.max_threads)].to_vec();
        let variables = self.subject.variables(cpus.len())?;
        let tally = || Tally::new(self.conditions, self.subject.traced.then_some(Model::Tso));
        let unstarted = |cpus, doubt| {
            let ending = Ending { doubt, void: self.rig.obstacle.is_none(), failure: None };
            TrialReport {
                tally: tally(),
                ending,
                cpus,
                skew: Ticks::ZERO,
                elapsed: start.elapsed(),
                recorded: false,
            }
        };
        if self.rig.obstacle.is_some() {
            return Ok(unstarted(cpus, self.rig.obstacle.clone()));
        }
        let before = Skew::measure(&cpus)?;
        if before.disagreement.is_some() {
            return Ok(unstarted(cpus, before.disagreement));
        }
        let origin = || Origin {
            variables: variables.as_deref().map(<[_]>::to_vec),
            ..Origin::here(&self.subject.name, self.subject.spec, self.seed, &cpus)
        };
        let writer = self.save.map(|(path, _)| Writer::create(path, &origin())).transpose()?;
        let books = Books { tally: tally(), races: 0, writer, error: None };
        let judge =
            Arc::new(Judge { books: Mutex::new(books), keep: self.save.map(|(_, keep)| keep) });
        let (subject, deadline) = (self.subject.clone(), start + self.time);
        let mut plan = Plan {
            subject,
            cpus,
            seed: self.seed,
            first_round: 0,
            skew: before.bound,
            deadline,
            variables,
        };
        let mut ending = judge.record(&mut plan, progress)?;

        let mut books = judge.books();
        if books.races < FEWEST_RACES {
            ending.doubt.get_or_insert(format!(
                "the threads ran at the same time in only {} rounds; give the run more --time, or idle CPUs",
                books.races
            ));
        }
        if books.tally.replays.as_ref().is_some_and(|replays| replays.rounds == 0) {
            ending.doubt.get_or_insert(
                "no round's accesses fitted in the log, so none was replayed".to_owned(),
            );
        }
        ending.doubt = ending.doubt.or_else(|| self.rig.doubt.clone());
        if let Some(writer) = books.writer.take() {
            writer.finish(plan.skew, &ending)?;
        }
        Ok(TrialReport {
            tally: books.tally.clone(),
            ending,
            cpus: plan.cpus,
            skew: plan.skew,
            elapsed: start.elapsed(),
            recorded: true,
        })
    }
}

struct Judge {
    books: Mutex<Books>,
    keep: Option<Keep>,
}

struct Books {
    tally: Tally,
    /// Rounds in which at least two threads ran at once.
    races: u64,
    writer: Option<Writer>,
    error: Option<Error>,
}

impl Judge {
    fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Records until the plan's deadline. A violation stands only if the clocks still agree
    /// afterwards and it survives the skew measured then; if it does not survive, the run goes on.
    fn record(
        self: &Arc<Self>,
        plan: &mut Plan,
        progress: &mut dyn FnMut(&Tally),
    ) -> Result<Ending> {
        loop {
            let mut tick = || {
                // A copy, so that the pinned threads never wait for a terminal.
                let tally = self.books().tally.clone();
                progress(&tally);
            };
            let stop = record(plan.clone(), self.clone(), &mut tick)?;
            if let Some(error) = self.books().error.take() {
                return Err(error);
            }
            let after = Skew::measure(&plan.cpus);
            let fault = match (&stop, &after) {
                (Some(Stop::HostFault(cause)), _) => Some(cause.clone()),
                (_, Ok(after)) => after.disagreement.clone(),
                (_, Err(error)) => Some(error.to_string()),
            };
            plan.skew = after.map_or(plan.skew, |after| after.bound.max(plan.skew));
            let tally = &mut self.books().tally;
            if fault.is_some() {
                tally.void();
                return Ok(Ending { failure: None, doubt: fault, void: true });
            }
            tally.widen_skew(plan.skew, ROUND_BUDGET);
            if let Some(Stop::Failure(failure)) = stop {
                return Ok(Ending { failure: Some(failure), ..Ending::default() });
            }
            if tally.unbroken().is_empty() || Instant::now() >= plan.deadline {
                return Ok(Ending::default());
            }
            plan.first_round = tally.rounds;
        }
    }
}

impl Observer for Judge {
    fn round(&self, round: RecordedRound) -> Feedback {
        let conditions = self.books().tally.unbroken();
        let judgement = Judgement::of(&round, &conditions, Some(Model::Tso), ROUND_BUDGET);
        let (finds, raced) = (judgement.finds(), raced(&round.history));
        let cut_short = || round.history.ops().any(|(_, op)| op.pending);
        let saves = self
            .keep
            .is_some_and(|keep| keep == Keep::Everything || judgement.fails() || cut_short());
        let encoded = saves.then(|| EncodedRound::new(&round));
        let books = &mut *self.books();
        books.races += u64::from(raced);
        books.tally.add(judgement, Some(round));
        if let (Some(writer), Some(round)) = (&mut books.writer, encoded) {
            books.error = books.error.take().or_else(|| writer.round(&round).err());
        }
        Feedback { finds, stop: books.error.is_some() || books.tally.unbroken().is_empty() }
    }
}

/// Whether some thread began its calls before another had ended its own.
fn raced(history: &History) -> bool {
    let span = |ops: &[Op]| {
        let mut calls = ops.iter().filter(|op| !op.is_fence());
        let first = calls.next()?;
        Some((first.inv, calls.next_back().unwrap_or(first).ret))
    };
    let mut spans: Vec<_> = history.threads.iter().filter_map(|thread| span(&thread.ops)).collect();
    spans.sort_unstable();
    spans.windows(2).any(|pair| pair[1].0 < pair[0].1)
}
