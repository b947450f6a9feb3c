//! The evidence for each violation, and an example of each subject's anomalies.

use std::collections::{BTreeMap, HashMap};

use maud::{Markup, html};

use super::parts::{Fitted, Room};
use super::words::{name, sentence};
use super::{Evidence, Finding, Fleet, Subject};
use crate::base::text::printable;
use crate::hardware::host::cpu_list;

/// How many violations are open at first, beside one anomaly.
const OPEN: usize = 3;
const MOST_LISTED_LINES: usize = 200;

/// Which card shows a violation, by its host's row and its subject.
pub(super) struct Anchors<'a>(HashMap<(usize, &'a Subject), usize>);

impl Anchors<'_> {
    pub fn link(&self, row: usize, subject: &Subject) -> Option<String> {
        self.0.get(&(row, subject)).map(|card| format!("#witness-{card}"))
    }
}

pub(super) fn section<'a>(fleet: &Fleet<'a>) -> (Option<Markup>, Anchors<'a>) {
    let findings = in_order(fleet);
    let first_anomaly = findings.iter().position(|(_, finding)| !finding.is_violation);
    let cards = findings.iter().enumerate().map(|(at, (_, finding))| {
        let is_open = if finding.is_violation { at < OPEN } else { Some(at) == first_anomaly };
        card(at, finding, is_open)
    });
    let cards = Fitted::new(Room::Witnesses, cards);
    let shown =
        findings[..cards.shown].iter().enumerate().rev().filter(|(_, it)| it.1.is_violation);
    let anchors = shown.map(|(at, &(row, finding))| ((row, &finding.place.subject), at)).collect();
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
fn in_order<'a>(fleet: &Fleet<'a>) -> Vec<(usize, &'a Finding)> {
    let findings = fleet.results.findings.iter();
    let mut findings =
        Vec::from_iter(findings.filter_map(|it| Some((fleet.row_of(it.place.host.as_ref())?, it))));
    let is_odd = |row: usize, finding: &Finding| fleet.rows[row].is_odd_in(&finding.place.subject);
    findings.sort_by_key(|&(row, finding)| (!is_odd(row, finding), row, &finding.place.subject));
    let mut earlier = BTreeMap::<_, usize>::new();
    let mut turns = Vec::from_iter(findings.into_iter().filter_map(|(row, finding)| {
        let turn = earlier.entry((&finding.place.subject, &finding.claim)).or_default();
        *turn += 1;
        (finding.is_violation || *turn == 1).then_some((*turn, row, finding))
    }));
    turns.sort_by_key(|&(turn, _, finding)| (turn, !finding.is_violation));
    turns.into_iter().map(|(_, row, finding)| (row, finding)).collect()
}

fn card(number: usize, finding: &Finding, is_open: bool) -> Markup {
    let Finding { place, is_violation, claim, source, evidence } = finding;
    let mut whereabouts = Vec::from_iter(place.host.iter().map(|host| name(&host.name)));
    if !place.cpus.is_empty() {
        whereabouts.push(format!("CPUs {}", name(&cpu_list(&place.cpus))));
    }
    let has_timeline = evidence.iter().any(|evidence| matches!(evidence, Evidence::Timeline(_)));
    let look = if *is_violation { "violation" } else { "anomaly" };
    html! {
        details.card.witness id={ "witness-" (number) } open[is_open] {
            summary {
                span.badge.(look) { (look) }
                span { b { (name(&place.subject.name)) } " " (name(claim)) }
                small { (whereabouts.join(" · ")) }
            }
            @for evidence in evidence {
                @match evidence {
                    Evidence::Timeline(timeline) => (timeline),
                    Evidence::Sentence(text) => p { (sentence(text)) },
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
