//! The public corpus, against the answers of herd7.

use std::fs;

use crate::common::{corpora, turn_on_fit_host};
use crate::*;

/// The rows of `expected.tsv`, with full paths.
fn expected() -> Vec<Vec<String>> {
    let folder = corpora().join("litmus");
    let table = fs::read_to_string(folder.join("expected.tsv")).unwrap();
    let row = |line| format!("{}/{line}", folder.display()).split('\t').map(Into::into).collect();
    table.lines().skip(1).map(row).collect()
}

fn run(rows: &[Vec<String>], options: &[&str]) -> Output {
    litmus(&Vec::from_iter(rows.iter().map(|row| &*row[0]).chain(options.iter().copied())))
}

#[test]
#[ignore = "needs the corpora"]
fn observations_and_state_counts_agree() {
    let rows = expected();
    for (model, column) in [("tso", 2), ("sc", 4)] {
        let lines = run(&rows, &["--model-only", "--json", "--model", model]).json();
        assert_eq!(lines.len(), rows.len());
        for (line, row) in lines.iter().zip(&rows) {
            assert_eq!(line["model"]["observation"], row[column], "{row:?}");
            assert_eq!(line["model"]["states"].to_string(), row[column + 1], "{row:?}");
        }
    }
}

#[test]
#[ignore = "needs the corpora"]
fn the_sample_herd7_log_is_reproduced() {
    let entries = |log: &str| -> Vec<String> {
        let timeless = |entry: &str| entry.lines().filter(|l| !l.starts_with("Time ")).collect();
        log.split_terminator("\n\n").map(timeless).collect()
    };
    let ours = entries(&run(&expected(), &["--format", "herd7"]).stdout);
    let sample = entries(&fs::read_to_string(corpora().join("litmus/sample-herd7.log")).unwrap());
    assert!(sample.len() > 10);
    for entry in sample {
        assert!(ours.contains(&entry), "{entry}");
    }
}

#[test]
#[ignore = "needs the corpora"]
fn the_hardware_shows_every_weak_state_and_no_forbidden_one() {
    let Some(_turn) = turn_on_fit_host() else { return };
    let small = expected().into_iter().filter(|row| row[1] == "1" || row[1] == "2");
    let (weak, rest): (Vec<_>, Vec<_>) = small.partition(|row| row[2] == "Sometimes");
    let output = run(&rest, &["--time", "2ms", "--json"]);
    assert!(
        matches!(output.status, 0 | 3) && output.json().len() == rest.len(),
        "{}",
        output.stderr
    );
    let lines = run(&weak, &["--until-found", "--time", "20s", "--json"]).json();
    assert_eq!(lines.len(), weak.len());
    for line in lines {
        assert!(line["verdict"] == "ok" && line["hardware"]["matching"] != 0, "{line}");
    }
}
