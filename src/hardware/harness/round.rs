//! One round: its plan, and the history that it leaves.

use std::sync::OnceLock;

use fastrand::Rng;

use super::Plan;
use super::recorder::{Logged, Script};
use super::subject::Objects;
use super::traceable;
use super::tracer::Entry;
use super::tuner::{Pick, Tuner};
use crate::base::{Result, Ticks, bail};
use crate::model::history::{History, Op, Thread};
use crate::model::trace::Trace;

pub(super) struct Round {
    pub objects: Box<dyn Objects>,
    /// One for each thread.
    pub scripts: Vec<Script>,
    pub pick: Pick,
    /// Each thread's accesses, once it has finished, if they were traced and fitted in its log.
    pub logs: Vec<OnceLock<Vec<Entry>>>,
}

/// A thread's stamps went backwards.
#[derive(Debug)]
pub(super) struct ClockFault {
    pub thread: usize,
}

impl Round {
    /// The calls depend only on the plan's seed and the round's number.
    pub fn new(plan: &Plan, number: u64, tuner: &Tuner) -> Result<Self> {
        let mut rng =
            Rng::with_seed(xxhash_rust::xxh3::xxh3_64_with_seed(&number.to_le_bytes(), plan.seed));
        let (client, threads) = (plan.subject.client, plan.cpus.len());
        let calls = client.plan(threads, &mut rng);
        let pick = tuner.pick(&mut rng);
        let scripts =
            calls.iter().map(|calls| Script::new(calls, pick.provocation, &mut rng)).collect();
        let mut objects = plan.subject.objects(client.objects(), threads);
        objects.seed(&mut rng);
        if let Some((objects, variables)) = objects.traceable().zip(plan.variables.as_ref())
            && !traceable::start_as(objects, variables)
        {
            bail!("cannot trace the subject: its objects do not start the same in every round");
        }
        Ok(Self { objects, scripts, pick, logs: vec![OnceLock::new(); threads] })
    }

    /// The accesses of `history`'s operations, if every thread logged all of its own.
    pub fn trace(&self, plan: &Plan, history: &History) -> Result<Option<Trace>> {
        let logs: Option<Vec<_>> = self.logs.iter().map(OnceLock::get).collect();
        let (Some(objects), Some(variables), Some(logs)) =
            (self.objects.traceable(), &plan.variables, logs)
        else {
            return Ok(None);
        };
        traceable::trace(objects, variables, history, &logs).map(Some)
    }

    /// How many calls have been made or have returned.
    pub fn progress(&self) -> usize {
        self.scripts
            .iter()
            .flat_map(Script::log)
            .map(|call| 1 + usize::from(call.outcome.is_some()))
            .sum()
    }

    /// What has been recorded so far.
    pub fn history(&self, plan: &Plan) -> Result<History, ClockFault> {
        let mut history = History::new(plan.subject.spec, plan.skew);
        for (thread, script) in self.scripts.iter().enumerate() {
            let mut ops: Vec<Op> = Vec::with_capacity(script.slots().len());
            let mut clock = Ticks::ZERO;
            for Logged { call, object, inv, outcome } in script.log() {
                if inv < clock || outcome.is_some_and(|(_, ret)| ret < inv) {
                    return Err(ClockFault { thread });
                }
                let args = call.args(history.spec, &history.symbols);
                // A counter that advances in steps can give two calls one stamp.
                let inv = ops.last().map_or(inv, |last| inv.max(last.ret + Ticks(1)));
                let mut op = Op::invoked(call.method, object, args, inv);
                let Some((reply, ret)) = outcome else {
                    ops.push(op);
                    break;
                };
                clock = ret;
                op = op.returned(reply.values(&history.symbols), ret.max(inv));
                if plan.subject.fenced.contains(&call.method) {
                    op.drained = op.ret;
                }
                ops.push(op);
            }
            history.threads.push(Thread::new(thread as u64, ops));
        }
        Ok(history)
    }
}
