//! For each host that ran on several sets of CPUs, a map of the verdict on each pair.

use std::collections::{BTreeMap, BTreeSet};

use maud::{Markup, html};

use super::overview::HostRow;
use super::parts::{Fitted, Look, Room, key};
use super::words::counted;
use super::{Overview, subjects};
use crate::base::{ColdSort, CpuId, Verdict, distinct};
use crate::hardware::host::cpu_pairs;

/// The maps that are open at first. Those of outlying hosts come first.
const OPEN: usize = 3;
/// Of one host's pairs, the gravest are drawn. This many are all the pairs of 128 CPUs.
const MOST_PAIRS: usize = 8128;
/// A larger set of CPUs says little about any one pair in it.
const LARGEST_SET: usize = 16;
const MOST_RINGS: usize = 64;

type Pair = [CpuId; 2];

pub(super) fn section(overview: &Overview<'_>) -> Option<Markup> {
    let hosts = Vec::from_iter(overview.hosts().filter(|row| placements(row).nth(1).is_some()));
    hosts.first()?;
    let (open, folded) = hosts.split_at(OPEN.min(hosts.len()));
    let [open, folded] =
        [open, folded].map(|rows| Fitted::new(Room::CorePairs, rows.iter().map(|row| figure(row))));
    let placements = overview.results.placements.iter();
    let placements = placements.map(|(distance, counts)| subjects::row(distance, counts, None));
    let more_keys = html! { li { i.ring {} "unlike the host's other pairs" } };
    Some(html! {
        p.note { "The gravest verdict of any subject that ran on both CPUs. A blank pair was not tried." }
        (key(more_keys))
        div.cards { (open.items) }
        (open.remainder("host"))
        @if folded.shown > 0 {
            details {
                summary { (counted(folded.shown as u64, "more host")) }
                div.cards { (folded.items) }
                (folded.remainder("host"))
            }
        }
        @if placements.len() > 1 {
            div.frame tabindex="0" { (subjects::table("placement", html! { @for row in placements { (row) } })) }
        }
    })
}

/// Each set of CPUs that the host used, once.
fn placements<'a>(row: &HostRow<'a>) -> impl Iterator<Item = &'a Vec<CpuId>> {
    let mut seen = BTreeSet::new();
    let sets = row.results.verdicts.values().flat_map(BTreeMap::keys);
    sets.filter(move |&cpus| pairs(cpus).next().is_some() && seen.insert(cpus))
}

fn pairs(cpus: &[CpuId]) -> impl Iterator<Item = Pair> {
    cpu_pairs(if cpus.len() > LARGEST_SET { &[] } else { cpus })
}

fn figure(row: &HostRow<'_>) -> Markup {
    let mut verdicts = BTreeMap::<Pair, Option<Verdict>>::new();
    for (cpus, &verdict) in row.results.verdicts.values().flatten() {
        for pair in pairs(cpus) {
            let known = verdicts.entry(pair).or_default();
            *known = verdict.max(*known);
        }
    }
    let cpus = distinct(verdicts.keys().flatten().copied());
    let place = |cpu: CpuId| cpus.partition_point(|&other| other < cpu);
    let mut drawn = Vec::from_iter(verdicts);
    drawn.cold_sort_by_key(|&(_, verdict)| std::cmp::Reverse(verdict));
    let tried = drawn.len() as u64;
    drawn.truncate(MOST_PAIRS);
    // A square is a stroke one unit long and wide, which is the shortest way to write it.
    let squares = |pairs: &[(Pair, Option<Verdict>)]| {
        String::from_iter(pairs.iter().map(|&([a, b], _)| {
            let (a, b) = (place(a), place(b));
            format!("M{a} {b}h1M{b} {a}h1")
        }))
    };
    let outlying = row.outliers.iter().filter(|outlier| outlier.verdict > Some(Verdict::Ok));
    let outlying = distinct(outlying.flat_map(|outlier| pairs(&outlier.cpus)));
    let side = cpus.len() as f64;
    let (margin, font) = (0.1 * side, 0.04 * side);
    // Inside its square where those are large, and around it where they are small.
    let ring = if side > 12.0 { 0.6 + 0.02 * side } else { 0.35 };
    let labels = || cpus.iter().enumerate().step_by(cpus.len().div_ceil(8).max(1));
    let rules = (cpus.len() <= 64).then(|| {
        String::from_iter((1..cpus.len()).map(|at| format!("M0 {at}H{side}M{at} 0V{side}")))
    });
    html! {
        figure.card {
            figcaption { b { (row.name()) } " " small { (counted(tried, "pair")) " of " (counted(cpus.len() as u64, "CPU")) @if drawn.len() < tried as usize { ", of which the gravest are drawn" } } }
            svg.pairs role="img" aria-label="The verdict on each pair of CPUs" font-size=(format!("{font:.2}"))
                viewBox=(format!("{0:.2} {0:.2} {1:.2} {1:.2}", -margin, side + 1.4 * margin)) {
                rect.ground width=(side) height=(side) {}
                @for same in drawn.chunk_by(|a, b| a.1 == b.1).rev() {
                    path.squares.(same[0].1.word()) transform="translate(0 .5)" d=(squares(same)) {}
                }
                @if let Some(rules) = rules { path.rules d=(rules) {} }
                @for &[a, b] in outlying.iter().take(MOST_RINGS) {
                    @for (x, y) in [(a, b), (b, a)] {
                        circle cx={ (place(x)) ".5" } cy={ (place(y)) ".5" } r=(format!("{ring:.2}")) {
                            title { "CPUs " (a) " and " (b) }
                        }
                    }
                }
                @for (at, cpu) in labels() {
                    text x={ (at) ".5" } y=(format!("{:.2}", -font)) text-anchor="middle" { (cpu) }
                    text x=(format!("{:.2}", -font / 2.0)) y={ (at) ".5" } text-anchor="end" { (cpu) }
                }
            }
        }
    }
}
