//! The plots of `bench locks`.

use super::{Frame, GREY, OCEAN, ORANGE, Plot, VERMILION};
use crate::base::Result;
use crate::jobs::bench::BenchRecord;
use crate::jobs::bench::locks::LockCost;

/// Each subject's throughput, alone and contended.
pub(crate) fn throughput(record: &BenchRecord<LockCost>) -> Result<Plot> {
    let mut rows: Vec<(String, Vec<Option<f64>>)> = Vec::new();
    for row in &record.measurements {
        let label = label(row);
        let at = rows.iter().position(|(other, _)| *other == label).unwrap_or_else(|| {
            rows.push((label, vec![None; 2]));
            rows.len() - 1
        });
        rows[at].1[usize::from(row.threads > 1)] = Some(row.operations_per_second / 1e6);
    }
    let contended = company(most_threads(record).max(2));
    let legend = [("alone", OCEAN), (&*contended, VERMILION)];
    let frame = Frame {
        name: "locks-throughput",
        title: "Throughput",
        setup: &record.setup,
        legend: &legend,
    };
    frame.dots("million operations a second, all threads together", &rows)
}

/// Each subject's latencies under contention, or alone if there was none.
pub(crate) fn latency(record: &BenchRecord<LockCost>) -> Result<Plot> {
    let threads = most_threads(record);
    let rows = record.measurements.iter().filter(|row| (row.threads > 1) == (threads > 1));
    let rows = rows.map(|row| {
        (label(row), [row.p50_ns, row.p99_ns, row.p999_ns, row.max_ns].map(Some).to_vec())
    });
    let legend = [("median", OCEAN), ("p99", ORANGE), ("p99.9", VERMILION), ("maximum", GREY)];
    let title = format!("Latency of one operation, {}", company(threads));
    let frame =
        Frame { name: "locks-latency", title: &title, setup: &record.setup, legend: &legend };
    frame.dots("ns", &rows.collect::<Vec<_>>())
}

fn label(row: &LockCost) -> String {
    format!("{}{}", row.subject(), if row.sound { "" } else { " (broken)" })
}

fn most_threads(record: &BenchRecord<LockCost>) -> usize {
    record.measurements.iter().map(|row| row.threads).fold(1, usize::max)
}

fn company(threads: usize) -> String {
    if threads == 1 { "alone".to_owned() } else { format!("contended by {threads} threads") }
}
