//! The tables of `bench fences`.

use tsotrace_asm::timed::{CANDIDATES, Role};

use super::{interval, or_dash};
use crate::base::text::grouped;
use crate::jobs::bench::fences::{Choice, Efficacy, FenceCost, Live, Target, advise, all_rounder};
use crate::jobs::bench::{BenchRecord, figure};
use crate::output::text::table;

pub(super) fn tables(record: &BenchRecord<FenceCost>) -> Vec<String> {
    let rows = &record.measurements;
    let mut paragraphs = Vec::from_iter(empty(rows));
    paragraphs.extend(Target::PENDING.into_iter().filter_map(|target| pending(rows, target)));
    paragraphs.push(match rows[0].store_buffer_entries {
        Some(entries) => format!("Store buffer capacity: about {entries} stores."),
        None => "Store buffer capacity: unclear, as the curve has no knee.".to_owned(),
    });
    let advice = advise(rows);
    paragraphs.extend(break_even(rows, &advice));
    paragraphs.extend(recommendation(&advice));
    paragraphs.extend(
        all_rounder(rows)
            .map(|fence| format!("For one fence everywhere, the cheapest on average: {fence}.")),
    );
    paragraphs
}

/// Every fence on an empty buffer, with its record in the live test.
fn empty(rows: &[FenceCost]) -> Option<String> {
    let rows = rows_of(rows, Target::Empty)?;
    let lines = rows.iter().map(|row| {
        let Live { rounds, reordered, .. } = row.live;
        vec![
            row.fence.clone(),
            or_dash(row.time.map(|time| figure(time.median_ns))),
            or_dash(row.time.map(interval)),
            or_dash(row.time.map(|time| figure(time.median_ticks))),
            or_dash((rounds > 0).then(|| format!("{} of {}", grouped(reordered), grouped(rounds)))),
            match &row.unavailable {
                Some(reason) => format!("unavailable: {reason}"),
                None => works(row).to_owned(),
            },
        ]
    });
    let headings = ["fence", ">ns", ">interval", ">ticks", ">rounds reordered", "works"];
    Some(format!("With no pending stores\n{}", table(&headings, lines)))
}

/// Every available fence against the number of stores.
fn pending(rows: &[FenceCost], target: Target) -> Option<String> {
    let rows = rows_of(rows, target)?;
    let title = format!("Behind 1 to 128 {} ({})", target.description(), target.name());
    let timed: Vec<_> = rows.iter().filter(|row| row.time.is_some()).collect();
    if timed.is_empty() {
        return Some(format!("{title}: unavailable, {}.", or_dash(rows[0].unavailable.clone())));
    }
    let counts = CANDIDATES[0].loops.map(|(stores, _)| stores);
    let counts = &counts[1..];
    let lines = timed.chunk_by(|a, b| a.fence == b.fence).map(|curve| {
        let time = |&stores| curve.iter().find(|row| row.stores == stores)?.time;
        let mut cells = vec![curve[0].fence.clone()];
        cells.extend(counts.iter().map(|n| or_dash(time(n).map(|time| figure(time.median_ns)))));
        cells.push(works(curve[0]).to_owned());
        cells
    });
    let numbers: Vec<_> = counts.iter().map(|stores| format!(">{stores}")).collect();
    let mut headings = vec!["fence"];
    headings.extend(numbers.iter().map(String::as_str).chain(["works"]));
    Some(format!("{title}: ns for stores and fence\n{}", table(&headings, lines)))
}

fn rows_of(rows: &[FenceCost], target: Target) -> Option<Vec<&FenceCost>> {
    Some(Vec::from_iter(rows.iter().filter(|row| row.target == target)))
        .filter(|rows| !rows.is_empty())
}

fn works(row: &FenceCost) -> &'static str {
    match (row.live.efficacy, row.role()) {
        (Efficacy::Untested, _) => "untested",
        (Efficacy::Fails, _) => "no",
        (Efficacy::Works, Some(Role::MembarrierLight)) => "against heavy",
        (Efficacy::Works, _) if row.guaranteed => "yes",
        (Efficacy::Works, _) => "here, but not guaranteed",
    }
}

/// How lopsided a protocol must be for `membarrier` to beat a fence on both sides.
fn break_even(rows: &[FenceCost], advice: &[Choice<'_>]) -> Option<String> {
    let best = advice.iter().map(|advice| advice.best).find(|row| row.scenario == "hit-1")?;
    let side = |role| {
        let row =
            rows.iter().find(|row| row.scenario == best.scenario && row.role() == Some(role))?;
        row.time.filter(|_| row.live.efficacy == Efficacy::Works).map(|time| time.median_ns)
    };
    let fence = best.time?.median_ns;
    let (saved, paid) =
        (fence - side(Role::MembarrierLight)?, side(Role::MembarrierHeavy)? - fence);
    (saved > 0.0 && paid > 0.0).then(|| {
        let ratio = grouped((paid / saved).ceil() as u64);
        format!(
            "membarrier beats {} behind one cached store if its light side runs over {ratio} times \
             as often\nas its heavy side, not counting the threads that it interrupts.",
            best.fence
        )
    })
}

fn recommendation(advice: &[Choice<'_>]) -> Option<String> {
    let Live { efficacy, rounds, .. } = advice.first()?.best.live;
    let title = match (efficacy, rounds) {
        (Efficacy::Works, _) => "Recommended: the cheapest fence that works",
        (_, 0) => {
            "The cheapest guaranteed fence. Untested: the live test needs two CPUs and some time"
        }
        _ => "The cheapest guaranteed fence. Untested: with no fence, too few rounds reordered",
    };
    let lines = advice.iter().map(|Choice { best, ties }| {
        let mut names: Vec<_> = ties.iter().take(3).map(|row| row.fence.clone()).collect();
        names.extend((ties.len() > 3).then(|| format!("{} more", ties.len() - 3)));
        let ns = or_dash(best.time.map(|time| figure(time.median_ns)));
        vec![best.scenario.clone(), best.fence.clone(), ns, names.join(", ")]
    });
    Some(format!(
        "{title}\n{}",
        table(&["scenario", "fence", ">ns", "within the noise of it"], lines)
    ))
}
