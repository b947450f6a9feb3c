//! Finds the store buffer's capacity in the time that unfenced, missing stores take.
//!
//! While the stores fit in the buffer they retire at once, and the curve climbs gently. The
//! first that does not fit must wait for a cache miss, and from there on the curve is steep.

use crate::jobs::bench::median;

/// The points needed on each side of a knee.
const SIDE: usize = 3;
/// How many times steeper the curve must be after the knee than before.
const STEEPENING: f64 = 5.0;
/// The least rise, within `SIDE` points of the knee, that could be a wait for memory.
const LEAST_RISE_NS: f64 = 20.0;

/// The last number of stores before the curve turns steep, or `None` if it has no clear knee.
/// `curve` holds nanoseconds against rising numbers of stores.
pub(super) fn find(curve: &[(usize, f64)]) -> Option<usize> {
    let slopes: Vec<f64> = curve
        .windows(2)
        .map(|pair| (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0) as f64)
        .collect();
    let is_knee = |&at: &usize| {
        let (stores, time) = curve[at];
        // The mean slope so far, since single steps of a gentle curve are mostly noise.
        let steep = STEEPENING * (time / stores as f64);
        let keeps_rising = slopes[at..at + SIDE].iter().all(|&slope| slope > 0.0);
        let turns = slopes[at] > steep && median(&mut slopes[at..].to_vec()) > steep;
        turns && keeps_rising && curve[at + SIDE].1 > time + LEAST_RISE_NS
    };
    (SIDE - 1..curve.len().saturating_sub(SIDE)).find(is_knee).map(|at| curve[at].0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn knee_of(time: impl Fn(f64) -> f64) -> Option<usize> {
        find(&Vec::from_iter((4..=160).step_by(4).map(|stores| (stores, time(stores as f64)))))
    }

    fn hinge(capacity: f64, stores: f64) -> f64 {
        1.0 + 0.15 * stores + 25.0 * (stores - capacity).max(0.0)
    }

    #[test]
    fn the_knee_is_the_last_count_that_fits() {
        for (capacity, expected) in [(42.0, 40), (56.0, 56), (112.0, 112), (148.0, 148)] {
            assert_eq!(knee_of(|stores| hinge(capacity, stores)), Some(expected));
        }
    }

    #[test]
    fn a_spike_before_the_knee_is_not_taken_for_it() {
        for spike in [16.0, 100.0, 104.0, 108.0] {
            let spiked = |stores| hinge(112.0, stores) + if stores == spike { 300.0 } else { 0.0 };
            assert_eq!(knee_of(spiked), Some(112), "spike at {spike}");
        }
    }

    #[test]
    fn a_curve_with_no_knee_gives_no_estimate() {
        assert_eq!(knee_of(|stores| 0.15 * stores), None, "never full");
        assert_eq!(knee_of(|stores| 25.0 * stores), None, "never buffering");
        assert_eq!(knee_of(|stores| stores * stores), None, "smooth");
        assert_eq!(knee_of(|stores| hinge(156.0, stores)), None, "too near the end");
        assert_eq!(knee_of(|_| 0.0), None);
        assert_eq!(find(&[]), None);
    }
}
