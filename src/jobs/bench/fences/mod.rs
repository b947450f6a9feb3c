//! What each fence costs behind a given load of pending stores, and whether it works.

mod advice;
mod cost;
mod knee;
mod live;
#[cfg(test)]
mod machine_code;
mod scenario;
mod support;

use std::time::Instant;

use serde::{Deserialize, Serialize};
use tsotrace_asm::timed::{CANDIDATES, CAPACITY_SWEEP, Role};

pub(crate) use advice::{Choice, advise, all_rounder};
pub(crate) use live::{Efficacy, Live};
pub(crate) use scenario::Target;

use super::noise::NoiseWatch;
use super::record::nullable;
use super::{BenchPlan, BenchRecord, Measurement, Time};
use crate::base::Result;
use crate::hardware::host::TickRate;
use cost::TimedCase;

/// The share of the time that the live test may take.
const LIVE_SHARE: f64 = 0.15;

/// One fence in one scenario.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct FenceCost {
    pub fence: String,
    /// `empty`, or `target` and `stores` joined, as in `miss-16`.
    pub scenario: String,
    pub target: Target,
    pub stores: usize,
    /// The stores and the fence together.
    #[serde(flatten, with = "nullable")]
    pub time: Option<Time>,
    /// Why there is no time.
    pub unavailable: Option<String>,
    /// The manuals promise that this fence, on its own, stops store buffering.
    pub guaranteed: bool,
    #[serde(flatten)]
    pub live: Live,
    /// The cheapest fence that works in this scenario.
    pub recommended: bool,
    /// The estimate for the whole run, or `None` if it is unclear.
    pub store_buffer_entries: Option<usize>,
}

impl Measurement for FenceCost {
    const BENCH: &str = "fences";

    fn name(&self) -> String {
        format!("{} {}", self.fence, self.scenario)
    }

    fn time(&self) -> Option<Time> {
        self.time
    }

    fn violation(&self) -> Option<String> {
        let Live { efficacy, rounds, reordered } = self.live;
        let promised = self.guaranteed || self.role() == Some(Role::MembarrierLight);
        (promised && efficacy == Efficacy::Fails).then(|| {
            format!("{} let a load pass a store in {reordered} of {rounds} rounds", self.fence)
        })
    }
}

impl FenceCost {
    /// What this version knows of the fence.
    pub fn role(&self) -> Option<Role> {
        CANDIDATES.iter().find(|fence| fence.name == self.fence).map(|fence| fence.role)
    }
}

/// Times the fences on the plan's first CPU. The second, if there is one, is the other core.
pub(crate) fn measure(plan: BenchPlan<'_>) -> Result<BenchRecord<FenceCost>> {
    let cpus = &plan.cpus[..plan.cpus.len().min(2)];
    let watch = NoiseWatch::start(cpus);
    let usable: Vec<_> = CANDIDATES.iter().filter(|fence| support::check(fence).is_ok()).collect();
    let started = Instant::now();
    let live = live::test(&usable, cpus, plan.time.mul_f64(LIVE_SHARE))?;
    let time = plan.time.saturating_sub(started.elapsed());

    let (mut rows, cases): (Vec<_>, Vec<_>) = catalogue(cpus.len(), &live).into_iter().unzip();
    let available = rows.iter().zip(cases).filter(|(row, _)| row.unavailable.is_none());
    let cases: Vec<TimedCase> = available.map(|(_, case)| case).collect();
    let (overhead, costs) = cost::measure(BenchPlan { cpus, time, ..plan }, &cases)?;
    for (row, ticks) in rows.iter_mut().filter(|row| row.unavailable.is_none()).zip(costs) {
        row.time = Some(Time::from_ticks(ticks, TickRate::of_host()));
    }

    let entries = knee::find(&capacity_curve(&rows));
    let best: Vec<_> = advise(&rows).iter().map(|advice| advice.best.name()).collect();
    for row in &mut rows {
        row.store_buffer_entries = entries;
        row.recommended = best.contains(&row.name()) && row.live.efficacy == Efficacy::Works;
    }
    Ok(watch.finish(overhead, rows))
}

/// Every fence in every scenario, not yet timed, beside the loop that would time it.
fn catalogue(cpus: usize, live: &live::ByFence) -> Vec<(FenceCost, TimedCase)> {
    let mut all = Vec::new();
    for fence in &CANDIDATES {
        let (empty, pending) = fence.loops.split_at(1);
        let mut scenarios = vec![(Target::Empty, empty)];
        scenarios.extend(Target::PENDING.map(|target| (target, pending)));
        if fence.role == Role::Control {
            scenarios.push((Target::Capacity, &CAPACITY_SWEEP));
        }
        let lack = support::check(fence).err();
        for (target, loops) in scenarios {
            let alone =
                (target.needs_other_core() && cpus < 2).then(|| "needs two CPUs".to_owned());
            all.extend(loops.iter().map(|&(stores, timed)| {
                let row = FenceCost {
                    fence: fence.name.to_owned(),
                    scenario: target.scenario(stores),
                    target,
                    stores,
                    unavailable: lack.clone().or(alone.clone()),
                    guaranteed: matches!(fence.role, Role::Full | Role::MembarrierHeavy),
                    live: live.get(fence.name).copied().unwrap_or_default(),
                    ..FenceCost::default()
                };
                (row, TimedCase { timed, target, stores })
            }));
        }
    }
    all
}

/// The nanoseconds that each number of unfenced, missing stores takes.
pub(crate) fn capacity_curve(rows: &[FenceCost]) -> Vec<(usize, f64)> {
    let sweep = rows.iter().filter(|row| row.target == Target::Capacity);
    sweep.filter_map(|row| Some((row.stores, row.time?.median_ns))).collect()
}
