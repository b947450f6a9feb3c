//! One self-contained HTML page from saved results.
//!
//! [`Results`] is plain data, which `cli::report` gathers from files. [`Fleet`] sums it up and finds
//! what is odd, and each section of the page is a file. All text goes through `maud`, which escapes
//! it, and no result ever reaches the script.

mod benchmarks;
mod core_pairs;
mod fleet;
mod litmus;
mod matrix;
mod odd;
mod parts;
mod results;
mod sources;
mod staleness;
mod subjects;
mod summary;
mod timeline;
mod witnesses;
mod words;

use maud::{DOCTYPE, Markup, PreEscaped, html};

pub(crate) use fleet::Fleet;
pub(crate) use results::{
    Benchmark, Counts, Evidence, Finding, Kind, LitmusOutcome, LitmusTest, Place, Results, Sources,
    Subject, Verdict,
};
pub(crate) use summary::Headline;
pub(crate) use timeline::Timeline;

/// The browser itself refuses to fetch anything for the page.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

pub(crate) fn render(fleet: &Fleet<'_>) -> String {
    let headline = Headline::of(fleet);
    let (witnesses, anchors) = witnesses::section(fleet);
    let sections: [(&str, &str, Option<Markup>); 8] = [
        ("hosts", "Hosts", matrix::section(fleet, &anchors)),
        ("subjects", "Subjects", subjects::section(fleet)),
        ("core-pairs", "Core pairs", core_pairs::section(fleet)),
        ("witnesses", "Witnesses", witnesses),
        ("staleness", "Staleness", staleness::section(fleet)),
        ("litmus", "Litmus tests", litmus::section(fleet.results)),
        ("benchmarks", "Benchmarks", benchmarks::section(fleet)),
        ("sources", "Sources", Some(sources::section(&fleet.results.sources))),
    ];
    let sections = Vec::from_iter(
        sections.into_iter().filter_map(|(id, title, body)| Some((id, title, body?))),
    );
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="generator" content={ "tsotrace " (env!("CARGO_PKG_VERSION")) };
                title { (headline.word()) " · tsotrace report" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                nav {
                    a.brand href="#" { "tsotrace" }
                    @for (id, title, _) in &sections { a href={ "#" (id) } { (title) } }
                }
                main {
                    (summary::header(fleet, &headline, &anchors))
                    @for (id, title, body) in &sections {
                        section id=(id) { h2 { (title) } (body) }
                    }
                }
                script { (PreEscaped(include_str!("page.js"))) }
            }
        }
    };
    page.into_string()
}
