//! The evidence for each violation, and an example of each subject's anomalies.

use std::collections::HashMap;

use maud::{Markup, html};

use super::Overview;
use super::parts::{Fitted, Room};
use super::words::{name, sentence};
use crate::base::ColdSort;
use crate::base::text::printable;
use crate::hardware::host::cpu_list;
use crate::jobs::findings::{Claim, Evidence};
use crate::jobs::record::Topic;
use crate::jobs::report::PlacedFinding;
use crate::model::machine::Model;

/// How many violations are open at first, beside one anomaly.
const OPEN: usize = 3;
const MOST_LISTED_LINES: usize = 200;

/// Which card shows a violation, by its host's row and its subject.
pub(super) struct Anchors<'a>(HashMap<(usize, &'a Topic), usize>);

impl Anchors<'_> {
    pub fn link(&self, row: usize, subject: &Topic) -> Option<String> {
        self.0.get(&(row, subject)).map(|card| format!("#witness-{card}"))
    }
}

pub(super) fn section<'a>(overview: &Overview<'a>) -> (Option<Markup>, Anchors<'a>) {
    let findings = in_order(overview);
    let first_anomaly = findings.iter().position(|(_, placed)| !placed.finding.is_violation());
    let cards = findings.iter().enumerate().map(|(at, (_, placed))| {
        let is_open =
            if placed.finding.is_violation() { at < OPEN } else { Some(at) == first_anomaly };
        card(at, placed, is_open)
    });
    let cards = Fitted::new(Room::Witnesses, cards);
    let shown = findings[..cards.shown]
        .iter()
        .enumerate()
        .rev()
        .filter(|(_, it)| it.1.finding.is_violation());
    let anchors = shown.map(|(at, &(row, placed))| ((row, &placed.place.topic), at)).collect();
    let section = (!findings.is_empty()).then(|| {
        html! {
            p.note { "The few operations that show each violation, and an example of each subject's anomalies." }
            (cards.items)
            (cards.remainder("finding"))
        }
    });
    (section, Anchors(anchors))
}

/// The findings with their hosts' rows. A fleet can repeat one violation a thousand times, so every
/// kind has its first before any has its second, and anomalies come once a subject.
fn in_order<'a>(overview: &Overview<'a>) -> Vec<(usize, &'a PlacedFinding)> {
    let findings = overview.results.findings.iter();
    let mut findings = Vec::from_iter(
        findings.filter_map(|it| Some((overview.row_of(it.place.host.as_ref())?, it))),
    );
    let stands_out =
        |row: usize, placed: &PlacedFinding| overview.rows[row].stands_out_in(&placed.place.topic);
    findings
        .cold_sort_by_key(|&(row, placed)| (!stands_out(row, placed), row, &placed.place.topic));
    let mut earlier = HashMap::<_, usize>::new();
    let mut turns = Vec::from_iter(findings.into_iter().filter_map(|(row, placed)| {
        let turn = earlier.entry((&placed.place.topic, &placed.finding.claim)).or_default();
        *turn += 1;
        (placed.finding.is_violation() || *turn == 1).then_some((*turn, row, placed))
    }));
    turns.cold_sort_by_key(|&(turn, _, placed)| (turn, !placed.finding.is_violation()));
    turns.into_iter().map(|(_, row, placed)| (row, placed)).collect()
}

/// What follows the subject's name in a heading.
fn predicate(claim: &Claim) -> String {
    match claim {
        Claim::Violates(condition) => format!("violates {condition}"),
        Claim::Outside(Model::Sc) => "is not sequentially consistent".to_owned(),
        Claim::Outside(model) => format!("took the hardware outside {model}"),
        Claim::Failed(how) if how.is_empty() => "failed".to_owned(),
        Claim::Failed(how) => format!("failed: {}", how.trim_end_matches('.')),
        Claim::Anomaly => "is legal under TSO, but not linearizable".to_owned(),
    }
}

fn card(number: usize, placed: &PlacedFinding, is_open: bool) -> Markup {
    let PlacedFinding { finding, place, source } = placed;
    let (claim, evidence) = (predicate(&finding.claim), &finding.evidence);
    let mut whereabouts = Vec::from_iter(place.host.iter().map(|host| name(&host.name)));
    if !place.cpus.is_empty() {
        whereabouts.push(format!("CPUs {}", name(&cpu_list(&place.cpus))));
    }
    let has_timeline = evidence.iter().any(|evidence| matches!(evidence, Evidence::Timeline(_)));
    let look = if finding.is_violation() { "violation" } else { "anomaly" };
    html! {
        details.card.witness id={ "witness-" (number) } open[is_open] {
            summary {
                span.badge.(look) { (look) }
                span { b { (name(&place.topic.name)) } " " (name(&claim)) }
                small { (whereabouts.join(" · ")) }
            }
            @if name(&claim) != sentence(&claim) { p { "It " (sentence(&claim)) "." } }
            @for evidence in evidence {
                @match evidence {
                    Evidence::Timeline(timeline) => (**timeline),
                    Evidence::Sentence(text) => p { (sentence(text)) },
                    Evidence::Drawn(text) => pre { (text) },
                    Evidence::Listing { title, text } => {
                        details open[!has_timeline] {
                            summary { (title) }
                            (listing(text))
                        }
                    }
                }
            }
            p.note { "From " code { (sentence(source)) } }
        }
    }
}

fn listing(text: &str) -> Markup {
    let hidden = text.lines().count().saturating_sub(MOST_LISTED_LINES);
    html! {
        pre tabindex="0" {
            @for line in text.lines().take(MOST_LISTED_LINES) { (format!("{:.300}", printable(line))) "\n" }
            @if hidden > 0 { "… and " (hidden) " more lines, which `tsotrace check` prints" }
        }
    }
}
