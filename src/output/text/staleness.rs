//! How long stores stayed invisible, as a histogram.

use hdrhistogram::Histogram;

use crate::base::text::grouped;
use crate::check::history::staleness_buckets;

pub(crate) fn staleness(ticks: &Histogram<u64>) -> String {
    const WIDTH: u64 = 32;
    let buckets = staleness_buckets(ticks);
    let tallest = buckets.iter().map(|&(_, count)| count).max().unwrap_or(1);
    let rows = buckets.iter().map(|&(highest, count)| {
        let lowest = if highest < 64 { 1 } else { highest / 2 + 1 };
        let range = format!("{} - {}", grouped(lowest), grouped(highest));
        let bar = "#".repeat((count * WIDTH).div_ceil(tallest) as usize);
        format!("  {range:>17} ticks  {:>9}  {bar}", grouped(count))
    });
    rows.collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_fall_into_powers_of_two() {
        let mut ticks = Histogram::new(2).unwrap();
        [1, 63, 64, 1000, 1023, 600, 700].into_iter().for_each(|wait| ticks.record(wait).unwrap());
        let text = staleness(&ticks);
        let rows: Vec<_> =
            text.lines().map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
        let row = |range, count: usize| format!("{range} ticks {count} {}", "#".repeat(8 * count));
        assert_eq!(rows, [row("1 - 63", 2), row("64 - 127", 1), row("512 - 1,023", 4)]);
    }
}
