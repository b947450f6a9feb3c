//! Compares a run with an earlier one.

use std::collections::HashMap;

use serde::Serialize;

use super::{BenchRecord, Measurement, Time};

/// An interval shows the noise within one invocation. Between two, memory and threads also land
/// in other places, so a change must reach this share of the baseline as well.
const LEAST_SHARE: f64 = 0.1;
/// About a cycle or two: the alignment of a loop can move it that much.
const LEAST_NS: f64 = 0.5;

/// How a measurement stands against its counterpart in the baseline.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Change {
    pub baseline_ns: f64,
    pub exceeds_noise: bool,
}

impl Change {
    fn between(old: Time, new: Time) -> Self {
        let least = (LEAST_SHARE * old.median_ns).max(LEAST_NS);
        let exceeds_noise = !new.overlaps(old) && (new.median_ns - old.median_ns).abs() > least;
        Self { baseline_ns: old.median_ns, exceeds_noise }
    }
}

/// A measurement, with its change if both runs have a time for it.
#[derive(Debug, Serialize)]
pub(crate) struct Compared<'a, M> {
    #[serde(flatten)]
    pub measurement: &'a M,
    #[serde(flatten)]
    pub change: Option<Change>,
}

/// Every measurement of `results`, in order, beside its counterpart.
pub(crate) fn compare<'a, M: Measurement>(
    results: &'a BenchRecord<M>,
    baseline: Option<&BenchRecord<M>>,
) -> Vec<Compared<'a, M>> {
    let earlier = baseline.iter().flat_map(|baseline| &baseline.measurements);
    let earlier: HashMap<_, _> =
        earlier.filter_map(|old| Some((old.name(), old.time()?))).collect();
    let change = |new: &M| Some(Change::between(*earlier.get(&new.name())?, new.time()?));
    results
        .measurements
        .iter()
        .map(|new| Compared { measurement: new, change: change(new) })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_must_clear_both_intervals_and_both_floors() {
        let exceeds = |old, new, reach| {
            Change::between(Time::around(old, reach), Time::around(new, reach)).exceeds_noise
        };
        assert!(exceeds(100.0, 120.0, 5.0) && exceeds(100.0, 80.0, 5.0));
        assert!(!exceeds(100.0, 120.0, 10.0), "the intervals touch");
        assert!(!exceeds(100.0, 108.0, 1.0), "under a tenth");
        assert!(!exceeds(0.0, 0.4, 0.0), "under half a nanosecond");
    }
}
