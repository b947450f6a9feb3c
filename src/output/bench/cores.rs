//! The tables of `bench cores`.

use std::collections::HashMap;

use super::{interval, or_dash};
use crate::jobs::bench::cores::{CoreLatency, by_relation, cpus_of};
use crate::jobs::bench::{BenchRecord, figure};
use crate::output::text::table;

/// The most CPUs whose matrix fits a terminal.
const MAX_MATRIX_CPUS: usize = 16;
/// The most pairs that are listed one by one.
const MAX_LISTED_PAIRS: usize = 28;

pub(super) fn tables(record: &BenchRecord<CoreLatency>) -> Vec<String> {
    let rows = &record.measurements;
    let mut paragraphs = vec![matrix(rows)];
    paragraphs.push(if rows.len() <= MAX_LISTED_PAIRS { pairs(rows) } else { relations(rows) });
    let cpus = record.setup.cpus.len();
    let all = cpus * cpus.saturating_sub(1) / 2;
    if rows.len() < all {
        paragraphs.push(format!(
            "This is a sample of {} of the {all} pairs. For more, raise --time or narrow --cpus.",
            rows.len()
        ));
    }
    paragraphs
}

fn matrix(rows: &[CoreLatency]) -> String {
    let cpus = cpus_of(rows);
    if cpus.len() > MAX_MATRIX_CPUS {
        return format!(
            "The matrix of {} CPUs is too wide to print: use --svg or --csv.",
            cpus.len()
        );
    }
    let times: HashMap<_, _> = rows.iter().map(|row| ((row.from, row.to), row.time)).collect();
    let lines = cpus.iter().map(|&a| {
        let time = |&b| times.get(&(a.min(b), a.max(b)));
        let cells =
            cpus.iter().map(|b| or_dash(time(b).map(|time| format!("{:.0}", time.median_ns))));
        [a.to_string()].into_iter().chain(cells).collect()
    });
    let numbers: Vec<_> = cpus.iter().map(|cpu| format!(">{cpu}")).collect();
    let headings: Vec<_> = [">CPU"].into_iter().chain(numbers.iter().map(String::as_str)).collect();
    format!("One-way latency in ns\n{}", table(&headings, lines))
}

fn pairs(rows: &[CoreLatency]) -> String {
    let lines = rows.iter().map(|CoreLatency { from, to, relation, time }| {
        let (ns, ticks) = (figure(time.median_ns), figure(time.median_ticks));
        vec![format!("{from},{to}"), relation.clone(), ns, interval(*time), ticks]
    });
    table(&["CPUs", "relation", ">ns", ">interval", ">ticks"], lines)
}

fn relations(rows: &[CoreLatency]) -> String {
    let lines = by_relation(rows).into_iter().map(|group| {
        let times = [group.least_ns, group.median_ns, group.most_ns].map(figure);
        [group.relation.to_owned(), group.pairs.to_string()].into_iter().chain(times).collect()
    });
    table(&["relation", ">pairs", ">least ns", ">median ns", ">most ns"], lines)
}
