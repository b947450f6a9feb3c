//! Hosts and options on which no run can be believed.

use crate::common::{hardware_turn, tsotrace};
use crate::run;

fn a_cpu() -> String {
    core_affinity::get_core_ids().unwrap()[0].id.to_string()
}

#[test]
fn one_cpu_is_inconclusive_even_for_a_broken_subject() {
    let output = tsotrace(["run", "peterson-unfenced", "--json", "--cpus", &a_cpu()]);
    assert_eq!((output.status, &output.json()[0]["verdict"]), (3, &"inconclusive".into()));
    assert!(output.stderr.contains("only one CPU"), "{output:?}");
    assert_eq!(tsotrace(["doctor", "--cpus", &a_cpu()]).status, 3);
}

#[test]
fn impossible_placements_are_refused_with_a_way_out() {
    let cpu = a_cpu();
    let run = |args: &[&str]| tsotrace([&["run"], args].concat());
    run(&["--cpus", &format!("{cpu},{cpu}")]).assert_refused(&["listed twice"]);
    run(&["--cpus", &format!("{cpu},9999")]).assert_refused(&[
        "CPU 9999",
        "does not exist",
        "choose --cpus from",
    ]);
    run(&["--cpus", "one"]).assert_refused(&["not a CPU number"]);
    run(&["--threads", "9999"])
        .assert_refused(&["9999 threads need a CPU each", "lower --threads"]);
}

#[test]
fn bad_options_are_refused_before_any_work() {
    let _turn = hardware_turn();
    let output = tsotrace(["run", "seqlock", "spinlok"]);
    output.assert_refused(&["unknown subject `spinlok`", "did you mean `spinlock`"]);
    assert_eq!(output.stdout, "");
    tsotrace(["run", "--time", "0"]).assert_refused(&["more than zero"]);
    tsotrace(["run", "--save", "/dev/null/folder"]).assert_refused(&["--save folder"]);
}

#[test]
fn a_run_too_short_to_race_is_not_ok() {
    let _turn = hardware_turn();
    let Some(result) = run("seqlock", &["--time", "1ns"]) else { return };
    assert_eq!(result["verdict"], "inconclusive");
    assert!(result["reason"].as_str().unwrap().contains("more --time"), "{result}");
}

#[test]
fn doctor_finds_no_fault_with_the_fence_points() {
    let _turn = hardware_turn();
    if run("seqlock", &["--time", "10ms"]).is_none() {
        return;
    }
    let findings = tsotrace(["doctor", "--json"]).json();
    for check in ["skew", "store-buffering", "mfence", "lock-add", "xchg"] {
        let finding = findings.iter().find(|finding| finding["check"] == check).unwrap();
        assert_ne!(finding["status"], "fail", "{finding}");
    }
}
