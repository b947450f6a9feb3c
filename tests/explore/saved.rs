//! Saved counterexamples.

use crate::common::{Output, tsotrace, tsotrace_with_input};

const SAMPLE: &str = include_str!("samples/seqlock-no-recheck.counterexample.jsonl");

fn replay(text: &str) -> Output {
    tsotrace_with_input(["explore", "--replay", "-"], text.as_bytes())
}

#[test]
fn a_file_of_version_1_still_replays() {
    for text in [SAMPLE.to_owned(), format!("\u{feff}\r\n{}", SAMPLE.replace('\n', " \r\n\r\n"))] {
        let output = replay(&text);
        assert!(output.status == 1 && output.stdout.contains("returns (1, 0)"), "{output:?}");
    }
}

#[test]
fn steps_that_stop_short_of_the_violation_are_inconclusive() {
    let output = replay(SAMPLE.trim_end().rsplit_once('\n').unwrap().0);
    assert!(output.status == 3 && output.stderr.contains("without a violation"), "{output:?}");
}

#[test]
fn repaired_code_does_not_take_the_steps() {
    let repaired = replay(&SAMPLE.replace("seqlock-no-recheck", "seqlock"));
    repaired.assert_refused(&["T1 cannot `return (1, 0)`", "only `load version = 1`"]);
}

#[test]
fn a_damaged_file_is_refused_with_its_line() {
    for (from, to, parts) in [
        ("counterexample\":1", "counterexample\":2", &["-:1:", "version 2"][..]),
        ("tsotrace-counterexample", "tsotrace", &["-:1:", "not a counterexample"]),
        ("\"ops\":1", "\"ops\":99999", &["-:1:", "1 to 16 operations"]),
        ("\"model\":\"tso\",", "", &["-:1:", "missing field `model`"]),
        ("{\"thread\":0", "{\"thread\":9", &["-:2:", "no thread 9"]),
        ("{\"thread\":0", "{\"thread\":", &["-:2:", "column 11"]),
        ("flush version", "flush x2", &["cannot `flush x2`", "`flush version`"]),
        (SAMPLE, "", &["empty"]),
    ] {
        assert!(SAMPLE.contains(from));
        replay(&SAMPLE.replacen(from, to, 1)).assert_refused(parts);
    }
}

#[test]
fn a_counterexample_that_cannot_be_saved_is_still_printed() {
    let folder = tempfile::tempdir().unwrap();
    let name = "peterson-unfenced.burckhardt.counterexample.jsonl";
    std::fs::create_dir(folder.path().join(name)).unwrap();
    let output =
        tsotrace(["explore", "peterson-unfenced", "--save", folder.path().to_str().unwrap()]);
    output.assert_refused(&[name, "cannot write"]);
    assert!(output.stdout.contains("load wants0 = 0, stale"), "{output:?}");
}
