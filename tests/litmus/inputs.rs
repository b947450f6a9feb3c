//! Files, folders, lists and options.

use std::fs;

use crate::*;

/// A folder with two good tests, a bad one, and things that are not tests.
fn folder() -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    fs::create_dir(root.path().join("more")).unwrap();
    std::os::unix::fs::symlink("..", root.path().join("more/up")).unwrap();
    for (name, text) in [
        ("a.litmus", &*store_buffering("")),
        ("b.litmus", &store_buffering("hlt")),
        ("more/c.LITMUS", &store_buffering("mfence")),
        ("._a.litmus", "\0"),
        ("README", "words"),
        ("@all", "# a comment\r\n\r\nmore/@all\r\na.litmus\r\ngone.litmus\r\n"),
        ("more/@all", "c.LITMUS\n../@all\n"),
    ] {
        fs::write(root.path().join(name), text).unwrap();
    }
    root
}

fn file_names(output: &Output) -> Vec<String> {
    let name = |line: &Value| line["file"].as_str().unwrap().rsplit('/').next().unwrap().to_owned();
    output.json().iter().map(name).collect()
}

#[test]
fn a_bad_file_in_a_folder_does_not_stop_the_others() {
    let root = folder();
    let output = litmus(&[root.path().to_str().unwrap(), "MP", "--model-only", "--json"]);
    assert_eq!(file_names(&output), ["a.litmus", "c.LITMUS", "MP"]);
    output.assert_refused(&["b.litmus:5: ", "`hlt`"]);
    assert_eq!(output.stderr.lines().count(), 1);
    let text = litmus(&[root.path().to_str().unwrap(), "--model-only"]).stdout;
    assert!(text.ends_with("3 tests: 2 model-only, 1 refused\n"), "{text}");
}

#[test]
fn lists_nest_and_are_relative_to_themselves() {
    let root = folder();
    let output = litmus(&[root.path().join("@all").to_str().unwrap(), "--model-only", "--json"]);
    assert_eq!(file_names(&output), ["c.LITMUS", "a.litmus"]);
    output.assert_refused(&["@all:5: ", "`gone.litmus`"]);
}

#[test]
fn nothing_to_run_is_an_error() {
    let empty = tempfile::tempdir().unwrap();
    litmus(&[empty.path().to_str().unwrap()]).assert_refused(&["holds no .litmus tests"]);
    litmus(&["SBB"]).assert_refused(&["SBB: no such file", "--list"]);
    litmus(&[]).assert_refused(&["<PATH>"]);
}

#[test]
fn options_that_make_no_sense_are_refused() {
    for (options, cause) in [
        ("--format litmus7 --model-only", "--format herd7"),
        ("--format herd7 --suggest-fences", "no place for fences"),
        ("--model sc --suggest-fences", "change nothing"),
        ("--tuning batch=0", "from 1 to"),
        ("--tuning stride=12", "multiple of 8"),
        ("--tuning ballast=1", "each of the 2 threads"),
        ("--tuning lines=q:P0", "no location `q`"),
        ("--tuning lines=x:P2", "from 0 to 1"),
        ("--tuning fast", "the settings are"),
    ] {
        litmus(&Vec::from_iter(["SB"].into_iter().chain(options.split(' '))))
            .assert_refused(&[cause]);
    }
}
