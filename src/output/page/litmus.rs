//! The final states of each litmus test, beside what the model says of them.

use maud::{Markup, html};

use super::parts::{Fitted, Room};
use super::words::{counted, name};
use crate::base::ColdSort;
use crate::base::text::grouped;
use crate::jobs::litmus::Class;
use crate::jobs::litmus::record::FinalState;
use crate::jobs::report::{LitmusStates, Results};

/// With more tests than this, they are folded away.
const MOST_OPEN: usize = 6;
const MOST_STATES: usize = 32;

pub(super) fn section(results: &Results) -> Option<Markup> {
    let mut tests = Vec::from_iter(&results.litmus);
    tests.first()?;
    tests.cold_sort_by_key(|(_, outcomes)| {
        (!outcomes.values().any(is_forbidden), outcomes.values().all(|it| it.count.is_none()))
    });
    let cards = tests.iter().map(|((name, condition), test)| card(name, condition, test));
    let cards = Fitted::new(Room::Litmus, cards);
    Some(html! {
        p.note { "How often each final state appeared, on a logarithmic scale. A star marks what the test asks about." }
        @if tests.len() > MOST_OPEN {
            details { summary { (counted(cards.shown as u64, "test")) } div.cards.wide { (cards.items) } }
        } @else {
            div.cards.wide { (cards.items) }
        }
        (cards.remainder("test"))
    })
}

fn is_forbidden(outcome: &FinalState) -> bool {
    outcome.class == Class::Forbidden
}

fn card(test_name: &str, condition: &str, test: &LitmusStates) -> Markup {
    let mut states = Vec::from_iter(test);
    states.cold_sort_by_key(|(_, it)| (!is_forbidden(it), !it.matches, it.class == Class::Sc));
    let hidden = states.len().saturating_sub(MOST_STATES) as u64;
    states.truncate(MOST_STATES);
    let length = |count: u64| (count as f64).ln_1p();
    let longest = length(states.iter().filter_map(|(_, it)| it.count).fold(1, u64::max));
    html! {
        figure.card {
            figcaption { b { (name(test_name)) } " " code { (name(condition)) } }
            table.states {
                @for (state, outcome) in states {
                    @let (look, meaning) = match outcome.class {
                        Class::Sc => ("plain", "interleaving"),
                        Class::TsoOnly => ("anomaly", "store buffer"),
                        Class::Forbidden => ("violation", "forbidden"),
                    };
                    tr.(look) {
                        th scope="row" { code { (name(state)) } @if outcome.matches { " ★" } }
                        td { small { (meaning) } }
                        @if let Some(count) = outcome.count {
                            td.figure { (grouped(count)) }
                            td.gauge { i style=(format!("width:{:.0}%", 100.0 * length(count) / longest)) {} }
                        }
                    }
                }
            }
            @if !test.values().any(|it| it.matches) { p.note { "None of these is what the test asks about." } }
            @if hidden > 0 { p.note { "And " (counted(hidden, "more state")) "." } }
        }
    }
}
