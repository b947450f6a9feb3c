//! Which files the page was made from.

use maud::{Markup, html};

use super::parts::{Fitted, Room};
use super::words::sentence;
use crate::base::text::grouped;
use crate::jobs::report::Sources;

pub(super) fn section(sources: &Sources) -> Markup {
    let lists = [
        ("Read", &sources.read),
        ("Already counted from another file", &sources.repeats),
        ("Passed over, as not results", &sources.passed_over),
    ];
    html! {
        @for (title, paths) in lists.into_iter().filter(|(_, paths)| !paths.is_empty()) {
            @let items = Fitted::new(Room::Sources, paths.iter().map(|path| html! { li { (sentence(path)) } }));
            details {
                summary { (title) ": " (grouped(paths.len() as u64)) }
                ul.paths { (items.items) }
                (items.remainder("path"))
            }
        }
        p.note { "Made by tsotrace " (env!("CARGO_PKG_VERSION")) "." }
    }
}
