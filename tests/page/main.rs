//! `tsotrace report`, from the files that it reads to the page in a browser.

mod agreement;
mod browser;
#[path = "../common/mod.rs"]
mod common;
mod counting;
mod fleets;
mod made_up;
mod names;
mod timelines;
mod verdicts;

use std::fs;
use std::path::{Path, PathBuf};

use common::{Output, tsotrace};
use serde_json::Value;

/// A folder of inputs.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
        self
    }

    fn write_lines(&self, name: &str, lines: &[Value]) -> &Self {
        self.write(name, String::from_iter(lines.iter().map(|line| format!("{line}\n"))))
    }

    fn report(&self) -> Page {
        Page::of(&[self.0.path()])
    }
}

/// A file of this repository.
fn sample(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

struct Page {
    html: String,
    output: Output,
}

impl Page {
    fn of(paths: &[impl AsRef<Path>]) -> Self {
        let folder = Folder::new();
        let page = folder.path("page.html");
        let args = [Path::new("report"), Path::new("-o"), &page];
        let output = tsotrace(args.into_iter().chain(paths.iter().map(AsRef::as_ref)));
        let html = fs::read_to_string(page).unwrap_or_else(|_| panic!("no page: {output:?}"));
        Self { html, output }
    }

    /// The markup after the first `start`, up to the next `end`.
    #[track_caller]
    fn between(&self, start: &str, end: &str) -> &str {
        let Some((_, rest)) = self.html.split_once(start) else { panic!("no `{start}`") };
        rest.split_once(end).unwrap().0
    }

    /// The word in the heading, and the exit status.
    fn verdict(&self) -> (&str, i32) {
        (self.between("<h1>", "</h1>").rsplit('>').next().unwrap(), self.output.status)
    }

    /// One of the totals under the heading, in full.
    #[track_caller]
    fn total(&self, label: &str) -> String {
        self.between(&format!("<dt>{label}</dt><dd title=\""), "\"").replace(',', "")
    }

    fn count(&self, markup: &str) -> usize {
        self.html.matches(markup).count()
    }

    /// Asserts that a reader sees each of `parts`.
    #[track_caller]
    fn assert_says(&self, parts: &[&str]) {
        let text = text(self.between("<main>", "</main>"));
        for part in parts {
            assert!(text.contains(part), "no `{part}` in {text:.3000}");
        }
    }
}

/// Markup without its tags, and with one space between words.
fn text(markup: &str) -> String {
    let pieces = markup.split('<').map(|piece| piece.split_once('>').map_or(piece, |it| it.1));
    Vec::from_iter(pieces.flat_map(str::split_whitespace)).join(" ")
}
