//! Soaks that run to their end.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::common::{tsotrace, turn_on_host_that_runs};
use crate::{soak, sum, totals, turn_on_fit_host};

#[test]
fn the_default_workloads_show_no_violation_and_the_folder_says_the_same() {
    let Some(_turn) = turn_on_fit_host() else { return };
    let root = tempfile::tempdir().unwrap();
    let (out, junit) = (root.path().join("out"), root.path().join("junit.xml"));
    let output = soak(&out, &format!("--time 4s --json --junit {}", junit.display()));
    let lines = output.json();
    // On a busy host some workload may have had only blind time.
    let all_ok = lines.iter().all(|line| line["verdict"] == "ok");
    assert_eq!(output.status, if all_ok { 0 } else { 3 }, "{output:?}");
    assert_eq!(sum(&lines, "violations"), 0.0);
    assert!(sum(&lines, "good_seconds") > 0.0 && sum(&lines, "anomalies") > 0.0, "{output:?}");
    assert_eq!(totals(&[&out]).stdout, output.stdout);
    let junit = fs::read_to_string(junit).unwrap();
    assert!(junit.contains(r#"name="memory-stress""#) && junit.contains(r#"failures="0""#));
}

#[test]
fn a_violation_is_kept_with_a_recording_that_fails_again() {
    let Some(_turn) = turn_on_fit_host() else { return };
    let root = tempfile::tempdir().unwrap();
    let junit = root.path().join("junit.xml");
    for (subject, signature) in
        [("peterson-unfenced", "TSO cannot explain"), ("publish-nontemporal", "")]
    {
        let out = root.path().join(subject);
        let attempt = |tenths: u32| {
            let args = format!("{subject} --resume --json --junit {}", junit.display());
            soak(&out, &format!("{args} --time {}ms", 100 * tenths))
        };
        let output = (3..300).map(attempt).find(|output| output.status == 1).expect(subject);
        let line = &output.json()[0];
        let distinct = line["distinct_violations"].as_array().unwrap();
        assert!(distinct.iter().any(|it| it["signature"].as_str().unwrap().starts_with(signature)));
        for violation in distinct {
            assert_eq!(tsotrace(["check", violation["recording"].as_str().unwrap()]).status, 1);
        }
        assert_eq!(fs::read_dir(out.join("violations")).unwrap().count(), distinct.len());
        assert!(fs::read_to_string(&junit).unwrap().contains("<failure"));
    }
}

#[test]
fn shards_merge_to_their_sum_and_slurm_names_them() {
    let Some(_turn) = turn_on_host_that_runs() else { return };
    let root = tempfile::tempdir().unwrap();
    let [first, third] = ["1", "3"].map(|name| root.path().join(name));
    let mut lines = soak(&first, "seqlock SB --time 300ms --shard 1/3 --json").json();
    let task = Command::new(env!("CARGO_BIN_EXE_tsotrace"))
        .args(["soak", "seqlock", "SB", "--time", "300ms", "--out"])
        .arg(&third)
        .envs(
            [("ID", "2"), ("MIN", "0"), ("MAX", "2")]
                .map(|(name, value)| (format!("SLURM_ARRAY_TASK_{name}"), value)),
        )
        .output();
    assert!(String::from_utf8(task.unwrap().stderr).unwrap().contains("shard 3/3"));
    lines.extend(totals(&[&third]).json());

    let merged = totals(&[&first, root.path(), &third]);
    assert!(merged.stderr.contains("missing: 2/3\n") && merged.status == 3, "{merged:?}");
    for field in ["operations", "rounds", "anomalies", "stretches"] {
        assert_eq!(sum(&merged.json(), field), sum(&lines, field), "{field}");
    }
}

#[test]
fn resuming_keeps_the_options_and_runs_only_the_time_that_is_left() {
    let Some(_turn) = turn_on_host_that_runs() else { return };
    let root = tempfile::tempdir().unwrap();
    let (out, test) = (root.path().join("out"), root.path().join("mine.litmus"));
    let builtin = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/model/litmus/builtin/SB.litmus");
    fs::write(&test, fs::read_to_string(builtin).unwrap().replacen("SB", "mine", 1)).unwrap();
    let first = soak(&out, &format!("{} --time 100ms --seed 5 --json", test.display())).json();

    soak(&out, "").assert_refused(&["--resume"]);
    soak(&out, "--resume --seed 6").assert_refused(&["--seed 5"]);
    soak(&out, "--resume --shard 1/2").assert_refused(&["--shard 1/1"]);
    soak(&out, "--resume seqlock").assert_refused(&["mine.litmus"]);
    let again = soak(&out, "--resume --json");
    assert!(again.stderr.contains("raise --time") && again.json() == first, "{again:?}");

    let longer = soak(&out, "--resume --time 1500ms --json").json();
    assert_eq!(longer.iter().map(|line| &line["workload"]).collect::<Vec<&Value>>(), ["mine"]);
    assert!(sum(&longer, "stretches") > sum(&first, "stretches"));
}
