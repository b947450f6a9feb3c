//! The cheapest fence that works, scenario by scenario.

use std::collections::BTreeMap;

use super::{Efficacy, FenceCost, Target};
use crate::base::ColdSort;

/// The choice for one scenario.
#[derive(Debug)]
pub(crate) struct Choice<'a> {
    pub best: &'a FenceCost,
    /// The other working fences whose intervals overlap the best one's, cheapest first.
    pub ties: Vec<&'a FenceCost>,
}

/// Choice for each scenario that has an eligible fence, by target and then by stores.
pub(crate) fn advise(rows: &[FenceCost]) -> Vec<Choice<'_>> {
    let mut eligible: Vec<_> =
        rows.iter().filter(is_eligible).filter_map(|row| Some((row, row.time?))).collect();
    let scenario = |row: &FenceCost| -> (Target, usize) { (row.target, row.stores) };
    eligible.cold_sort_by(|(a, a_time), (b, b_time)| {
        scenario(a).cmp(&scenario(b)).then(a_time.median_ns.total_cmp(&b_time.median_ns))
    });
    let scenarios = eligible.chunk_by(|(a, _), (b, _)| scenario(a) == scenario(b));
    let advice = scenarios.map(|ranked| {
        let (best, best_time) = ranked[0];
        let ties = ranked[1..].iter().filter(|(_, time)| time.overlaps(best_time));
        Choice { best, ties: ties.map(|&(row, _)| row).collect() }
    });
    advice.collect()
}

/// The eligible fence with the least geometric mean of its times behind pending stores.
pub(crate) fn all_rounder(rows: &[FenceCost]) -> Option<&str> {
    let mut logarithms: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
    for row in rows.iter().filter(is_eligible).filter(|row| row.stores > 0) {
        if let Some(time) = row.time {
            logarithms.entry(&row.fence).or_default().push(time.median_ns.ln());
        }
    }
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let best = logarithms.iter().min_by(|(_, a), (_, b)| mean(a).total_cmp(&mean(b)));
    best.map(|(&fence, _)| fence)
}

/// A fence must be guaranteed, since passing a test is no promise, and must not have failed the
/// live test. If that test could not run, the advice rests on the guarantee alone.
fn is_eligible(row: &&FenceCost) -> bool {
    row.guaranteed && row.live.efficacy != Efficacy::Fails
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::jobs::bench::Time;
    use crate::jobs::bench::fences::Live;

    #[test]
    fn the_best_is_the_cheapest_that_is_both_promised_and_unrefuted() {
        let row = |fence: &str, stores, ns: Option<f64>, guaranteed, efficacy| FenceCost {
            fence: fence.to_owned(),
            stores,
            time: ns.map(|ns| Time::around(ns, 1.0)),
            guaranteed,
            live: Live { efficacy, ..Live::default() },
            ..FenceCost::default()
        };
        let rows = [
            row("lucky", 1, Some(1.0), false, Efficacy::Works),
            row("refuted", 1, Some(2.0), true, Efficacy::Fails),
            row("absent", 1, None, true, Efficacy::Untested),
            row("slow", 2, Some(3.0), true, Efficacy::Works),
            row("slow", 1, Some(30.0), true, Efficacy::Works),
            row("close", 1, Some(11.0), true, Efficacy::Works),
            row("fast", 1, Some(10.0), true, Efficacy::Works),
        ];
        let advice = advise(&rows);
        let summary = advice.iter().map(|advice| (advice.best, &advice.ties[..]));
        assert!(summary.eq([(&rows[6], &[&rows[5]][..]), (&rows[3], &[])]), "{advice:?}");
        assert_eq!(all_rounder(&rows), Some("slow"), "3 × 30 is less than 10 × 10");
    }
}
