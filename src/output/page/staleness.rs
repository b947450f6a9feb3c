//! A histogram for each subject of how long its stores stayed invisible.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use maud::{Markup, html};

use super::Overview;
use super::parts::{Fitted, Room};
use super::words::{compact, counted};
use crate::base::text::grouped;
use crate::jobs::record::Topic;

/// The first bucket holds every wait of up to this many bits.
const FIRST_BITS: u32 = 6;

pub(super) fn section(overview: &Overview<'_>) -> Option<Markup> {
    let all = &overview.results.staleness;
    let used = || all.values().flat_map(BTreeMap::keys).copied();
    let axis = used().min()?.min(FIRST_BITS)..=used().max()?.max(2 * FIRST_BITS);
    let figures = all.iter().map(|(subject, buckets)| histogram(subject, buckets, &axis));
    let figures = Fitted::new(Room::Staleness, figures);
    Some(html! {
        p.note {
            "How long stores provably stayed invisible to another thread after their operations \
             returned, in ticks of the time-stamp counter. Each bar spans twice the time of the one before."
        }
        div.cards { (figures.items) }
        (figures.remainder("histogram"))
    })
}

fn highest(bits: u32) -> u64 {
    u64::MAX.unbounded_shr(u64::BITS - bits)
}

fn lowest(bits: u32) -> u64 {
    if bits <= FIRST_BITS { 1 } else { highest(bits - 1) + 1 }
}

fn histogram(subject: &Topic, buckets: &BTreeMap<u32, u64>, axis: &RangeInclusive<u32>) -> Markup {
    let stores = buckets.values().fold(0, |sum, &count| count.saturating_add(sum));
    let tallest = buckets.values().copied().max().unwrap_or(1);
    let label_every = axis.clone().count().div_ceil(5);
    html! {
        figure.card {
            figcaption {
                b { (subject) } " "
                small { (counted(stores, "store")) }
            }
            div.histogram role="img" aria-label="A histogram of staleness" {
                @for (at, bits) in axis.clone().enumerate() {
                    @let count = buckets.get(&bits).copied().unwrap_or(0);
                    div title={ (grouped(lowest(bits))) " to " (grouped(highest(bits))) " ticks: " (counted(count, "store")) } {
                        @if count > 0 {
                            i style=(format!("height:{:.1}%", 100.0 * count as f64 / tallest as f64)) {
                                @if count == tallest { b { (compact(count)) } }
                            }
                        }
                        @if at % label_every == 1 % label_every { span { (compact(lowest(bits))) } }
                    }
                }
            }
        }
    }
}
