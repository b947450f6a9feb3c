//! Whatever is given twice, or in two forms, counts once.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::{Value, json};

use crate::common::{hardware_turn, tsotrace};
use crate::made_up::{STALE_READ, bench, cell, host, litmus, run, soak, violation, with};
use crate::{Folder, Page, sample};

const BROKEN: &str = "tests/replay/samples/spinlock-unlocked-rmw.tsot";
const WITNESS: &str = "class=\"card witness\"";

/// What `run --save --json` would have left: a recording, a witness under `condition`, and a line.
fn saved_run(folder: &Folder, recording: &str, condition: &str) -> Value {
    folder.write("out/saved.tsot", fs::read(sample(recording)).unwrap());
    let args = ["check", "--json", "--condition", condition, "--save"].map(Into::into);
    let paths = [folder.path("out"), folder.path("out/saved.tsot")];
    let mut checked = tsotrace(args.into_iter().chain(paths)).json().remove(0);
    let origin = checked["origin"].take();
    with(with(run("", "", "violation"), checked), origin)
}

#[test]
fn a_runs_json_recording_and_witness_are_one_run() {
    let stale = "tests/data/seqlock-v1.tsot";
    for (recording, condition) in [(BROKEN, "tso"), (stale, "lin")] {
        let folder = Folder::new();
        let line = saved_run(&folder, recording, condition);
        folder.write_lines("run.json", std::slice::from_ref(&line));
        let witness = format!("out/saved.{condition}.witness.jsonl");
        for names in [&["."][..], &["out"], &["run.json", &witness]] {
            let page = Page::of(&Vec::from_iter(names.iter().map(|name| folder.path(name))));
            assert_eq!(page.verdict(), ("violation", 1), "{names:?}");
            assert_eq!(page.total("operations"), line["operations"].to_string(), "{names:?}");
            assert_eq!(page.total("subjects"), "1", "{names:?}");
            assert_eq!(
                (page.count(WITNESS), page.count("class=\"timeline\"")),
                (1, 1),
                "{names:?}"
            );
            page.assert_says(&[&format!("violates {condition}")]);
        }
    }
}

#[test]
fn a_witness_left_by_an_earlier_run_is_not_pinned_on_the_new_one() {
    let folder = Folder::new();
    saved_run(&folder, BROKEN, "tso");
    folder.write("out/saved.tsot", fs::read(sample("tests/data/seqlock-v1.tsot")).unwrap());
    folder.report().assert_says(&["seqlock ok", "saved.tso.witness.jsonl history violation"]);

    let folder = Folder::new();
    folder.write("a.jsonl", STALE_READ.replace("\"result\": 0", "\"result\": 1"));
    folder.write("a.lin.witness.jsonl", STALE_READ);
    folder.report().assert_says(&["a.jsonl history ok", "a.lin.witness.jsonl history violation"]);
}

#[test]
fn copies_and_links_count_once_and_other_runs_add_up() {
    let folder = Folder::new();
    let mut lines = vec![run("a", "dcl", "ok"), litmus("a", "SB", 0)];
    lines.extend(bench("cores", "a"));
    for copy in ["one", "two"] {
        folder.write_lines(&format!("{copy}/results.json"), &lines);
        folder.write(&format!("{copy}/history.jsonl"), STALE_READ);
        soak(&folder, &format!("{copy}/soak"), "a", "1/1", &[cell("dcl", [0, 1], json!({}))]);
    }
    folder.write_lines("later.json", &[with(run("a", "dcl", "ok"), json!({"seed": 8}))]);
    let summary = json!({"workload": "dcl", "kind": "subject", "verdict": "ok", "host": host("a"),
                         "operations": 9, "rounds": 1, "anomalies": 0, "violations": 0,
                         "stretches": 1, "good_seconds": 1, "blind_seconds": 0, "void_seconds": 0});
    folder.write_lines("one/soak/summary.json", &[summary]);
    folder.write("slurm-1.out", "a log").write("one/report.html", "<!DOCTYPE html>");
    symlink(folder.path("."), folder.path("one/loop")).unwrap();
    let page = Page::of(&[".", "one", "later.json"].map(|name| folder.path(name)));
    assert_eq!(page.verdict(), ("ok", 0));
    assert_eq!(page.total("operations"), (2 * 100_000 + 900 + 2 + 1_000_000).to_string());
    assert_eq!(page.count("<svg"), 1);
    page.assert_says(&["dcl 50 stores", "Passed over, as not results: 2"]);
}

#[test]
fn a_soaks_recording_is_its_evidence_and_no_second_run() {
    let folder = Folder::new();
    let records = [cell("lock", [0, 1], json!({"violations": 1})), violation("lock", [0, 1])];
    soak(&folder, "soak", "a", "1/1", &records);
    folder.report().assert_says(&["what the soak printed", "without its recording"]);
    folder.write("soak/violations/found.tsot", fs::read(sample(BROKEN)).unwrap());
    for names in [&["soak"][..], &["soak/violations", "soak/001-leg.soak"]] {
        let page = Page::of(&Vec::from_iter(names.iter().map(|name| folder.path(name))));
        assert_eq!([page.total("operations"), page.total("violations")], ["1000000", "1"]);
        assert_eq!((page.count(WITNESS), page.count("class=\"timeline\"")), (1, 1));
    }
}

#[test]
fn the_totals_of_real_runs_are_those_that_they_printed() {
    let folder = Folder::new();
    let out = folder.path("out");
    let (runs, tests) = {
        let _turn = hardware_turn();
        let subjects = ["run", "seqlock", "peterson-unfenced", "--json", "--time", "100ms"];
        let runs = tsotrace([&subjects[..], &["--save", out.to_str().unwrap()]].concat());
        (runs, tsotrace(["litmus", "SB", "--json", "--time", "50ms"]))
    };
    folder.write("out/run.json", &runs.stdout).write("sb.json", &tests.stdout);
    // With one CPU nothing runs, and a page with no operations has no totals.
    let page = folder.write_lines("more.json", &[run("a", "seqlock", "ok")]).report();
    let iterations = tests.json()[0]["hardware"]["iterations"].as_u64().unwrap_or(0);
    let sum = |field| runs.json().iter().map(|run| run[field].as_u64().unwrap()).sum::<u64>();
    assert!(page.output.stderr.is_empty(), "{:?}", page.output);
    assert_eq!(page.total("operations"), (sum("operations") + iterations + 100_000).to_string());
    assert_eq!(page.total("violations"), sum("violations").to_string());
    assert_eq!(page.total("subjects"), "3");
}
