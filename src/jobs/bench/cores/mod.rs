//! How long a store on one CPU takes to reach a load on another.

mod pairs;
mod ping_pong;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::noise::NoiseWatch;
use super::record::{Overhead, rounded};
use super::sampling::interleave;
use super::{BenchPlan, BenchRecord, Measurement, Peers, RUNS, Time, median};
use crate::base::{ColdSort, CpuId, Result, distinct};
use crate::hardware::host::{TickRate, Topology};

/// Enough for every pair of 128 CPUs.
const MAX_PAIRS: usize = 8192;

/// The latency between two CPUs, of which `from` has the lower number.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct CoreLatency {
    pub from: CpuId,
    pub to: CpuId,
    pub relation: String,
    /// Half a round trip.
    #[serde(flatten)]
    pub time: Time,
}

impl Measurement for CoreLatency {
    const BENCH: &str = "cores";

    fn name(&self) -> String {
        format!("CPUs {} and {}", self.from, self.to)
    }

    fn time(&self) -> Option<Time> {
        Some(self.time)
    }
}

/// The CPUs that appear in some pair, in rising order.
pub(crate) fn cpus_of(rows: &[CoreLatency]) -> Vec<CpuId> {
    distinct(rows.iter().flat_map(|row| [row.from, row.to]))
}

/// The spread of the medians of all the pairs that have one relation.
#[derive(Debug)]
pub(crate) struct Group<'a> {
    pub relation: &'a str,
    pub pairs: usize,
    pub least_ns: f64,
    pub median_ns: f64,
    pub most_ns: f64,
}

/// A group for each relation, nearest first.
pub(crate) fn by_relation(rows: &[CoreLatency]) -> Vec<Group<'_>> {
    let mut times: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
    for row in rows {
        times.entry(&row.relation).or_default().push(row.time.median_ns);
    }
    let mut groups = Vec::from_iter(times.into_iter().map(|(relation, mut times)| {
        let (pairs, median_ns) = (times.len(), median(&mut times));
        Group { relation, pairs, least_ns: times[0], median_ns, most_ns: times[pairs - 1] }
    }));
    groups.cold_sort_by(|a, b| a.median_ns.total_cmp(&b.median_ns));
    groups
}

/// The pairs that are far slower than others of their relation, slowest first, each with the median
/// of those others.
pub(crate) fn slow_pairs(rows: &[CoreLatency]) -> Vec<(&CoreLatency, f64)> {
    const FACTOR: f64 = 1.5;
    let mut groups: BTreeMap<&str, Vec<&CoreLatency>> = BTreeMap::new();
    rows.iter().for_each(|row| groups.entry(&row.relation).or_default().push(row));
    let mut slow = Vec::new();
    for group in groups.values() {
        let times = Vec::from_iter(group.iter().map(|row| row.time.median_ns));
        let Peers { median, outliers } = Peers::compare(&times, FACTOR);
        // A pair whose runs disagree was disturbed, rather than slow.
        let is_slow = |row: &&CoreLatency| row.time.low_ns > FACTOR * median;
        slow.extend(
            outliers.into_iter().map(|at| group[at]).filter(is_slow).map(|row| (row, median)),
        );
    }
    slow.cold_sort_by(|(a, _), (b, _)| b.time.median_ns.total_cmp(&a.time.median_ns));
    slow
}

/// Measures every pair of the plan's CPUs, or as many as fit its time. `None` if there is no pair.
pub(crate) fn measure(plan: BenchPlan<'_>) -> Result<Option<BenchRecord<CoreLatency>>> {
    let relation = |a, b| Topology::of_host().relation(a, b);
    let one_of_each = pairs::choose(plan.cpus, relation, 0);
    if one_of_each.is_empty() {
        return Ok(None);
    }
    let watch = NoiseWatch::start(plan.cpus);
    let table = ping_pong::SharedLines::new();
    let pairs = pairs::choose(plan.cpus, relation, affordable(plan.time, &table, &one_of_each)?);
    let runs = interleave(plan, pairs.len() + 1, |case, _| match pairs.get(case) {
        Some(&pair) => table.rally_ticks(pair),
        None => ping_pong::stamp_ticks(plan.cpus[0]),
    })?;
    let stamps = runs[pairs.len()];
    let rows = pairs.iter().zip(runs).map(|(&[from, to], rallies)| {
        let ticks = rallies.without(stamps).divided_by(ping_pong::STROKES as f64);
        let time = Time::from_ticks(ticks, TickRate::of_host());
        CoreLatency { from, to, relation: relation(from, to).to_string(), time }
    });
    // The loop's own instructions run while the line is in flight.
    let overhead = Overhead { stamp_ticks: rounded(stamps.median()), loop_ticks: 0.0 };
    Ok(Some(watch.finish(overhead, rows.collect())))
}

/// How many pairs fit in `time`, judged by how long a few samples of `examples` take.
fn affordable(
    time: Duration,
    table: &ping_pong::SharedLines,
    examples: &[[CpuId; 2]],
) -> Result<usize> {
    const TRIES: usize = 8;
    const MARGIN: f64 = 1.25;
    let start = Instant::now();
    for &pair in examples.iter().cycle().take(TRIES) {
        table.rally_ticks(pair)?;
    }
    // A pair is sampled at least once in the warm-up and in each run.
    let each = start.elapsed().mul_f64(MARGIN * (1 + RUNS) as f64 / TRIES as f64);
    Ok(MAX_PAIRS.min(time.div_duration_f64(each) as usize))
}
