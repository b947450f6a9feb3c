//! The top of the page: the verdict, the totals, and what stands out.

use std::fmt;

use maud::{Markup, html};

use super::Overview;
use super::overview::HostRow;
use super::parts::{Fitted, Look, Room, blind_share};
use super::witnesses::Anchors;
use super::words::{compact, counted, duration, name, sentence};
use crate::base::Verdict;
use crate::base::text::grouped;

const MOST_NAMED_SUBJECTS: usize = 3;
const MOST_OUTLYING_HOSTS: usize = 8;
const MOST_OUTLIERS_OF_A_HOST: usize = 3;

/// The verdict on everything, and a few sentences on why. The terminal prints it too.
pub(super) struct Headline {
    verdict: Option<Verdict>,
    incomplete: bool,
    sentences: Vec<String>,
}

impl Headline {
    pub fn of(overview: &Overview<'_>) -> Self {
        let (verdict, sources) = (overview.results.verdict(), &overview.results.sources);
        let unreadable = sources.unreadable.len() as u64;
        let mut sentences = Vec::new();
        if unreadable > 0 {
            let inputs = counted(unreadable, "input");
            sentences.push(format!("{inputs} could not be read, and may hide a violation."));
        }
        sentences
            .extend(extent(overview, Some(Verdict::Violation)).map(|it| format!("Found in {it}.")));
        sentences.extend(
            extent(overview, Some(Verdict::Inconclusive))
                .map(|it| format!("Nothing is settled for {it}.")),
        );
        if !sources.gaps.is_empty() {
            sentences.push("Some results are missing.".to_owned());
        }
        sentences.extend(match verdict {
            _ if unreadable > 0 => None,
            Some(Verdict::Ok) => {
                Some("Every result that was checked has an explanation.".to_owned())
            }
            None => Some("Nothing here put a subject to the test.".to_owned()),
            Some(Verdict::Inconclusive) | Some(Verdict::Violation) => None,
        });
        sentences.extend(
            blind_share(&overview.total)
                .map(|share| format!("{share} of the time was blind, and is no evidence.")),
        );
        let untested = overview.subjects.values().filter(|it| it.verdict.is_none()).count();
        if untested > 0 {
            sentences
                .push(format!("{} did not run on hardware.", counted(untested as u64, "test")));
        }
        Self { verdict, incomplete: unreadable > 0, sentences }
    }

    /// A violation that was found is news whatever else is missing.
    pub(super) fn word(&self) -> &'static str {
        match self.verdict {
            Some(Verdict::Violation) => "violation",
            _ if self.incomplete => "incomplete",
            None => "no verdict",
            verdict => verdict.word(),
        }
    }

    fn look(&self) -> Option<Verdict> {
        if self.incomplete { self.verdict.max(Some(Verdict::Inconclusive)) } else { self.verdict }
    }
}

impl fmt::Display for Headline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.word(), self.sentences.join(" "))
    }
}

/// The subjects and hosts that have this verdict, as `a and b, on 2 of 9 hosts`.
fn extent(overview: &Overview<'_>, verdict: Option<Verdict>) -> Option<String> {
    let has = |row: &HostRow<'_>, subject| {
        row.subjects.get(subject).is_some_and(|it| it.verdict == verdict)
    };
    let subjects =
        overview.subjects.keys().filter(|&&key| overview.rows.iter().any(|row| has(row, key)));
    let mut names = Vec::from_iter(subjects.map(|subject| name(&subject.name)));
    if names.len() > MOST_NAMED_SUBJECTS {
        let more = names.split_off(MOST_NAMED_SUBJECTS - 1).len();
        names.push(counted(more as u64, "more subject"));
    }
    let subjects = match names.split_last()? {
        (only, []) => only.clone(),
        (last, others) => format!("{} and {last}", others.join(", ")),
    };
    let affected = |row: &&HostRow<'_>| row.subjects.values().any(|it| it.verdict == verdict);
    let all = overview.hosts().count() as u64;
    Some(match Vec::from_iter(overview.hosts().filter(affected))[..] {
        [only] if all > 1 => {
            format!("{subjects}, on {} (1 of {})", only.name(), counted(all, "host"))
        }
        ref some @ [_, _, ..] => {
            format!("{subjects}, on {} of {}", grouped(some.len() as u64), counted(all, "host"))
        }
        _ => subjects,
    })
}

pub(super) fn header(
    overview: &Overview<'_>,
    headline: &Headline,
    anchors: &Anchors<'_>,
) -> Markup {
    let (look, sources) = (headline.look(), &overview.results.sources);
    let problems = sources.unreadable.iter().map(ToString::to_string).chain(sources.gaps.clone());
    let problems = Vec::from_iter(problems.map(|text| html! { li { (sentence(&text)) } }));
    let problems = Fitted::new(Room::Sources, problems.into_iter());
    html! {
        header #verdict .(look.word()) {
            h1 { i aria-hidden="true" { (look.mark()) } (headline.word()) }
            p.lead { (headline.sentences.join(" ")) }
            @if let [only] = Vec::from_iter(overview.hosts())[..] {
                p.note { b { (only.name()) } " · " (only.description()) }
            }
            @if problems.shown > 0 { ul.problems { (problems.items) } (problems.remainder("problem")) }
            (totals(overview))
        }
        (standouts(overview, anchors))
    }
}

fn totals(overview: &Overview<'_>) -> Markup {
    let total = &overview.total;
    let hosts = overview.hosts().count() as u64;
    let count = |label, count: u64| (label, compact(count), grouped(count));
    let time = |label, seconds: f64| (label, duration(seconds), format!("{seconds:.3} s"));
    let mut figures = Vec::from_iter((hosts > 1).then(|| count("hosts", hosts)));
    if total.operations > 0 {
        figures.extend([
            count("subjects", overview.subjects.len() as u64),
            count("operations", total.operations),
            count("anomalies", total.anomalies),
            count("violations", total.violations),
        ]);
    }
    if total.seconds > 0.0 {
        let seeing = total.seconds - total.blind_seconds;
        figures.extend([time("time that counts", seeing), time("blind time", total.blind_seconds)]);
    }
    html! {
        @if !figures.is_empty() {
            dl.totals {
                @for (label, short, exact) in figures { div { dt { (label) } dd title=(exact) { (short) } } }
            }
        }
    }
}

fn standouts(overview: &Overview<'_>, anchors: &Anchors<'_>) -> Markup {
    let outlying = Vec::from_iter(overview.rows.iter().take_while(|row| !row.outliers.is_empty()));
    let more = |all: usize, most: usize| all.checked_sub(most).filter(|&more| more > 0);
    html! {
        @if !outlying.is_empty() {
            section #odd {
                h2 { "What stands out" }
                dl.standouts {
                    @for (at, row) in outlying.iter().enumerate().take(MOST_OUTLYING_HOSTS) {
                        @let look = match row.outliers[0].verdict {
                            Some(Verdict::Ok) => "unusual",
                            verdict => verdict.word(),
                        };
                        div.(look) {
                            dt { (row.name()) small { (look) } }
                            @for outlier in row.outliers.iter().take(MOST_OUTLIERS_OF_A_HOST) {
                                dd {
                                    (outlier.text) ". "
                                    @if let Some(link) = outlier.subject.and_then(|it| anchors.link(at, it)) {
                                        a href=(link) { "Witness" }
                                    }
                                }
                            }
                            @if let Some(more) = more(row.outliers.len(), MOST_OUTLIERS_OF_A_HOST) {
                                dd.note { "And " (counted(more as u64, "more difference")) "." }
                            }
                        }
                    }
                }
                @if let Some(more) = more(outlying.len(), MOST_OUTLYING_HOSTS) {
                    p.note { "The table below starts with these, and " (counted(more as u64, "more odd host")) "." }
                }
            }
        }
    }
}
