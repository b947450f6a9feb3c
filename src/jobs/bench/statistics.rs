//! Summaries that assume no distribution, since timings have long tails.

/// How many runs a benchmark's time is cut into.
pub(crate) const RUNS: usize = 9;

/// How often the second and the eighth of nine independent runs enclose the true median. They
/// miss it when at most one run falls on one side of it, which has probability 2 × 10 / 512.
pub(crate) const CONFIDENCE_PERCENT: u32 = 96;

/// One figure from each run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Runs(pub [f64; RUNS]);

impl Runs {
    /// Takes away, run by run, an overhead that was measured alongside. Stops at zero.
    pub fn without(self, overhead: Self) -> Self {
        Self(std::array::from_fn(|run| (self.0[run] - overhead.0[run]).max(0.0)))
    }

    pub fn divided_by(self, divisor: f64) -> Self {
        Self(self.0.map(|figure| figure / divisor))
    }

    pub fn median(mut self) -> f64 {
        median(&mut self.0)
    }

    /// The confidence interval of the median.
    pub fn interval(mut self) -> (f64, f64) {
        self.0.sort_by(f64::total_cmp);
        (self.0[1], self.0[RUNS - 2])
    }
}

/// The median of at least one value. Leaves the values sorted.
pub(crate) fn median(values: &mut [f64]) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

/// The mean of the middle half of at least one value. Like the median it ignores interrupts;
/// unlike it, it can fall between two steps of a coarse counter.
pub(super) fn midmean(values: &mut [f64]) -> f64 {
    values.sort_by(f64::total_cmp);
    let middle = &values[values.len() / 4..values.len() - values.len() / 4];
    middle.iter().sum::<f64>() / middle.len() as f64
}

/// How figures that should be alike compare.
#[derive(Debug, PartialEq)]
pub(crate) struct Peers {
    pub median: f64,
    /// The places of the figures that are unlike the rest.
    pub outliers: Vec<usize>,
}

impl Peers {
    /// A figure is an outlier if it is `factor` times above or below the median, and also far
    /// outside the others' spread. That takes five figures. If over a quarter are outliers, they
    /// are a second kind of normal, and none is.
    pub fn compare(figures: &[f64], factor: f64) -> Self {
        const FEWEST: usize = 5;
        /// Six median deviations are four standard deviations of a normal distribution.
        const DEVIATIONS: f64 = 6.0;
        if figures.len() < FEWEST {
            return Self { median: 0.0, outliers: Vec::new() };
        }
        let middle = median(&mut figures.to_vec());
        let logarithm = |figure: f64| figure.max(1e-12).ln();
        let distances =
            Vec::from_iter(figures.iter().map(|&it| (logarithm(it) - logarithm(middle)).abs()));
        let reach = factor.ln().max(DEVIATIONS * median(&mut distances.clone()));
        let mut outliers = Vec::from_iter((0..figures.len()).filter(|&at| distances[at] > reach));
        if 4 * outliers.len() > figures.len() {
            outliers.clear();
        }
        Self { median: middle, outliers }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_wild_run_on_each_side_moves_nothing() {
        let runs = Runs([14.0, 900.0, 11.0, 17.0, 0.0, 13.0, 12.0, 16.0, 15.0]);
        assert_eq!((runs.median(), runs.interval()), (14.0, (11.0, 17.0)));
    }

    #[test]
    fn the_interval_covers_the_median_as_often_as_it_claims() {
        // Each run falls above or below the true median, 0, with equal chance.
        let outcome =
            |signs: u32| Runs(std::array::from_fn(|run| f64::from(signs >> run & 1) - 0.5));
        let intervals = (0..1 << RUNS).map(|signs| outcome(signs).interval());
        let covering = intervals.filter(|&(low, high)| low < 0.0 && 0.0 < high).count();
        assert_eq!((100 * covering) >> RUNS, CONFIDENCE_PERCENT as usize);
    }

    #[test]
    fn overhead_is_removed_run_by_run_and_never_leaves_less_than_zero() {
        let overhead = Runs([1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0]);
        let net = Runs([7.0; RUNS]).without(overhead);
        assert_eq!(net.0, [6.0, 5.0, 4.0, 3.0, 2.0, 1.0, 0.0, 0.0, 0.0]);
    }

    #[test]
    fn an_outlier_is_rare_and_far_from_both_the_median_and_the_spread() {
        let outliers = |figures: &[f64]| Peers::compare(figures, 2.0).outliers;
        assert_eq!(outliers(&[10.0, 11.0, 0.0, 9.0, 10.0, 10.5, 9.5, 30.0]), [2, 7]);
        assert!(outliers(&[10.0, 10.0, 10.0, 10.0, 19.0]).is_empty(), "within the factor");
        assert!(outliers(&[5.0, 7.0, 10.0, 14.0, 30.0]).is_empty(), "within the spread");
        assert!(outliers(&[10.0, 10.0, 10.0, 90.0, 90.0]).is_empty(), "two kinds");
        assert!(outliers(&[10.0, 10.0, 10.0, 90.0]).is_empty(), "too few");
    }

    #[test]
    fn the_midmean_resolves_a_coarse_counter_and_drops_an_interrupt() {
        assert_eq!(midmean(&mut [26.0, 52.0, 26.0, 9000.0, 26.0, 26.0, 52.0, 26.0]), 32.5);
        assert_eq!(midmean(&mut [5.0]), 5.0);
        assert_eq!(median(&mut [4.0, 1.0, 2.0, 9.0]), 3.0);
    }
}
