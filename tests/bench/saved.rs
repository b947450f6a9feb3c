//! Every output format, made from saved runs so that the right answer is known.

use std::fs;

use serde_json::{Value, json};

use crate::common::{Output, tsotrace, tsotrace_with_input};

const BENCHES: [&str; 3] = ["fences", "locks", "cores"];

fn path(bench: &str) -> String {
    format!("{}/tests/bench/samples/{bench}.jsonl", env!("CARGO_MANIFEST_DIR"))
}

fn sample(bench: &str) -> Vec<Value> {
    let text = fs::read_to_string(path(bench)).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The sample, with `fields` overwritten in each row whose `key` is `value`.
fn edited(bench: &str, (key, value): (&str, &str), fields: Value) -> Vec<Value> {
    let mut rows = sample(bench);
    for row in rows.iter_mut().filter(|row| row[key] == value) {
        row.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    }
    rows
}

fn lines(rows: &[Value]) -> String {
    rows.iter().map(|row| format!("{row}\n")).collect()
}

fn show(bench: &str, rows: &[Value], more: &[&str]) -> Output {
    tsotrace_with_input([&["bench", bench, "--load", "-"], more].concat(), lines(rows).as_bytes())
}

/// Asserts that each of `parts` is in the output, whatever the width of the columns.
#[track_caller]
fn assert_shows(output: &Output, parts: &[&str]) {
    let text = output.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    for part in parts {
        assert!(text.contains(part), "no `{part}` in\n{}{}", output.stdout, output.stderr);
    }
}

#[test]
fn stored_runs_read_back_unchanged_even_from_one_joint_file() {
    let all = BENCHES.map(sample).concat();
    for bench in BENCHES {
        assert_eq!(show(bench, &all, &["--json"]).json(), sample(bench));
    }
}

#[test]
fn csv_has_every_field_of_the_json() {
    for bench in BENCHES {
        let rows = sample(bench);
        let csv = show(bench, &rows, &["--csv"]).stdout;
        let records: Vec<Vec<_>> = csv.lines().map(|line| line.split(',').collect()).collect();
        assert_eq!(records.len(), 1 + rows.len());
        for (record, row) in records[1..].iter().zip(&rows) {
            let extra = ["bench", "format", "run"].len();
            assert_eq!(record.len() + extra, row.as_object().unwrap().len());
            for (&field, &cell) in records[0].iter().zip(record) {
                let expected = row.get(field).unwrap().to_string().replace("null", "");
                assert_eq!(cell, expected.trim_matches('"'));
            }
        }
    }
}

#[test]
fn the_fence_tables_end_with_a_fence_that_works() {
    let output = show("fences", &sample("fences"), &[]);
    let recommended = "Recommended: the cheapest fence that works";
    assert_shows(&output, &["Ticks are not core cycles", "about 112 stores", recommended]);
    assert_shows(&output, &["mfence 12.3 - - - - - - - yes", "hit-1 xchg 4.4"]);
    assert!(output.stdout.ends_with(": xchg.\n"));
    assert!(output.stderr.contains("warning: this is a virtual machine (KVM)"));
}

#[test]
fn without_a_control_or_a_knee_nothing_is_claimed() {
    let unknown = json!({"live": "untested", "live_reordered": 0, "store_buffer_entries": null});
    let output = show("fences", &edited("fences", ("bench", "fences"), unknown), &[]);
    assert_shows(&output, &["capacity: unclear", "Untested: with no fence, too few"]);
    assert!(!output.stdout.contains("yes") && !output.stdout.contains("Recommended"));
}

#[test]
fn a_broken_promise_is_a_violation() {
    let failed = json!({"live": "fails", "live_reordered": 3});
    let output = show("fences", &edited("fences", ("fence", "xchg"), failed), &[]);
    assert_eq!(output.status, 1);
    assert_eq!(output.stderr.matches("xchg let a load pass a store in 3 of").count(), 1);
    assert_shows(&output, &["hit-1 mfence 12.3"]);

    let lost = |policy| edited("locks", ("policy", policy), json!({"lost_updates": 5}));
    assert_eq!(show("locks", &lost("mfence"), &[]).status, 1);
    let unfenced = show("locks", &sample("locks"), &[]);
    assert_eq!(unfenced.status, 0);
    assert_shows(&unfenced, &["peterson/none lock *", "It lost 250 updates here."]);
}

#[test]
fn a_baseline_singles_out_the_real_change() {
    let slow = json!({"low_ns": 8.7, "median_ns": 8.88, "high_ns": 9.0});
    let mut rows = edited("fences", ("fence", "xchg"), slow);
    rows.retain(|row| row["scenario"] == "hit-1");
    rows[0]["fence"] = json!("new");
    let baseline = path("fences");
    assert_shows(
        &show("fences", &rows, &["--baseline", &baseline]),
        &["1 of 6 compared. Not timed in both runs: 1.", "xchg hit-1 4.4 8.9 8.7-9.0 +100% slower"],
    );
    for row in &show("fences", &rows, &["--baseline", &baseline, "--json"]).json()[1..] {
        assert_eq!(row["exceeds_noise"], row["fence"] == "xchg");
    }
    let csv = show("fences", &rows, &["--baseline", &baseline, "--csv"]);
    assert_shows(&csv, &[",baseline_ns,exceeds_noise ", ",4.44,true "]);
}

#[test]
fn a_large_sampled_machine_is_summed_up_by_relation() {
    let mut template = sample("cores").remove(0);
    template["run"]["cpus"] = (0..64).collect();
    let pair = |from: u32, to: u32, relation, ns: u32| {
        let mut row = template.clone();
        (row["from"], row["to"], row["relation"]) = (json!(from), json!(to), json!(relation));
        for field in ["low_ns", "median_ns", "high_ns"] {
            row[field] = json!(ns);
        }
        row
    };
    let far = (0..31).map(|cpu| pair(cpu, cpu + 32, "other socket", 100 + cpu));
    let rows: Vec<_> = far.chain([pair(0, 1, "SMT sibling", 8)]).collect();
    assert_shows(
        &show("cores", &rows, &[]),
        &["SMT sibling 1 8.0 8.0 8.0 other socket 31 100 115 130", "32 of the 2016 pairs"],
    );
}

#[test]
fn each_plot_is_written_and_names_what_it_shows() {
    let folder = tempfile::tempdir().unwrap();
    let plots = folder.path().join("new/plots");
    for bench in BENCHES {
        let mut rows = sample(bench);
        rows.iter_mut().for_each(|row| row["run"]["host"]["processor"] = json!("<b>&"));
        assert_eq!(show(bench, &rows, &["--svg", plots.to_str().unwrap()]).status, 0);
    }
    for (name, text) in [
        ("fences-pending", "stores that miss every cache (not measured)"),
        ("fences-empty", "xchg, 4.4 ns"),
        ("fences-capacity", "about 112 stores"),
        ("locks-throughput", "peterson/none lock (broken)"),
        ("locks-latency", "contended by 2 threads"),
        ("cores", "same socket"),
    ] {
        let svg = fs::read_to_string(plots.join(format!("{name}.svg"))).unwrap();
        assert!(svg.starts_with("<svg") && svg.contains(text), "{name}");
        assert!(svg.contains("&lt;b&gt;&amp;"), "{name} does not escape the host");
    }
}

#[test]
fn extreme_numbers_in_a_file_crash_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let plots = ["--svg", folder.path().to_str().unwrap()];
    let times = |ns: f64| json!({"low_ns": ns, "median_ns": ns, "high_ns": ns});
    let mut cases = vec![
        ("fences", json!({"stores": 0})),
        ("fences", json!({"stores": u64::MAX})),
        ("fences", json!({"stores": u64::MAX, "target": "capacity"})),
        ("fences", json!({"store_buffer_entries": u64::MAX})),
        ("locks", json!({"p50_ns": -1, "max_ns": 1e308, "operations_per_second": 0})),
        ("cores", json!({"from": u32::MAX, "to": u32::MAX})),
    ];
    cases.extend(BENCHES.into_iter().flat_map(|bench| [(bench, times(0.0)), (bench, times(1e15))]));
    for (bench, fields) in cases {
        let output = show(bench, &edited(bench, ("bench", bench), fields.clone()), &plots);
        assert_eq!(output.status, 0, "{fields}: {}", output.stderr);
    }
}

#[test]
fn a_bad_baseline_is_refused_before_any_measuring() {
    let refused = |text: &str, parts: &[&str]| {
        let args = ["bench", "fences", "--time", "1h", "--baseline", "-"];
        tsotrace_with_input(args, text.as_bytes()).assert_refused(parts);
    };
    let good = lines(&sample("fences"));
    let with = |fields| lines(&edited("fences", ("fence", "mfence"), fields));
    refused("", &["no output of `tsotrace bench fences --json`"]);
    refused(&lines(&sample("locks")), &["no output of `tsotrace bench fences --json`"]);
    refused("fence,scenario\n", &["-:1:", "stops being JSON", "--json"]);
    refused("[1]", &["-:1:", "no `bench` name"]);
    refused(&good[..good.len() - 9], &["-:14:", "cut short"]);
    refused(&good.repeat(2), &["-:15:", "`none empty` is measured a second time"]);
    refused(&with(json!({"format": 2})), &["-:3:", "format 2"]);
    refused(&with(json!({"median_ns": null})), &["-:3:", "a time needs"]);
    refused(&with(json!({"low_ns": 99})), &["-:3:", "low_ns <= median_ns"]);
    refused(&with(json!({"run": {}})), &["-:3:", "in `run`: missing field"]);
    refused(&good.replacen("KVM", "Xen", 1), &["-:2:", "a second run"]);
}

#[test]
fn bad_options_are_refused_before_any_measuring() {
    let bench = |more: &[&str]| tsotrace([&["bench", "locks", "--time", "1h"], more].concat());
    bench(&["--baseline", "absent.jsonl"]).assert_refused(&["absent.jsonl", "cannot open"]);
    bench(&["--svg", &path("locks")]).assert_refused(&["locks.jsonl", "takes a folder"]);
    bench(&["--cpus", "1023"]).assert_refused(&["CPU 1023"]);
    bench(&["--json", "--csv"]).assert_refused(&["--json", "--csv"]);
    bench(&["--load", &path("locks")]).assert_refused(&["--time", "--load"]);
    tsotrace(["bench", "cores", "--time", "2h"]).assert_refused(&["at most 1h"]);
}
