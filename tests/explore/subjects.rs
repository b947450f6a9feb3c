//! The built-in subjects, and the command's options.

use serde_json::{Value, json};

use crate::common::tsotrace;
use crate::{assert_because, assert_proved, explore, explore_all};

fn listed(expected: &str) -> String {
    let all = tsotrace(["list", "--json"]).json();
    let chosen = all.iter().filter(|line| line["expected"] == expected);
    let names: Vec<_> = chosen.map(|line| line["subject"].as_str().unwrap()).collect();
    assert!(names.len() >= 7);
    names.join(" ")
}

#[test]
fn every_correct_subject_passes_exhaustively() {
    explore_all(&format!("{} dcl-ticket-lock dcl-abstract-lock", listed("ok")))
        .iter()
        .for_each(assert_proved);
}

#[test]
fn every_broken_subject_is_found_and_its_counterexample_replays() {
    let folder = tempfile::tempdir().unwrap();
    let mutants = "spinlock-buffered-block ticket-lock-buffered-block dcl-buffered-block";
    let command = format!("{} {mutants} --save {}", listed("violation"), folder.path().display());
    for result in explore_all(&command) {
        assert!(result["verdict"] == "violation" && result["complete"] == false, "{result}");
        let replayed = explore(&format!("--replay {}", result["saved"].as_str().unwrap()));
        for field in ["subject", "verdict", "reason"] {
            assert_eq!(replayed[field], result[field]);
        }
    }
}

#[test]
fn the_four_algorithms_pass_at_the_papers_bounds_and_beyond() {
    let four = "seqlock spinlock ticket-lock dcl";
    for result in explore_all(&format!("{four} --threads 3 --ops 3 --preemptions 2")) {
        assert_eq!(result["verdict"], "ok", "{result}");
    }
    for bound in ["--threads 2 --ops 3", "--threads 3 --ops 2"] {
        explore_all(&format!("{four} {bound}")).iter().for_each(assert_proved);
    }
}

#[test]
fn a_search_that_preemptions_cut_short_is_not_complete() {
    let result = explore("seqlock --ops 2 --preemptions 1");
    assert!(result["verdict"] == "ok" && result["complete"] == false, "{result}");
    assert_proved(&explore("seqlock --ops 2 --preemptions 100"));
}

#[test]
fn a_client_too_small_to_fail_is_inconclusive() {
    assert_because(&explore("seqlock --threads 1"), "inconclusive", "one thread");
    assert_because(&explore("spinlock --preemptions 0"), "inconclusive", "no preemption");
    // Two writers and a reader take three calls.
    for result in explore_all("seqlock-multi seqlock-no-writer-lock --threads 2 --ops 1") {
        assert_because(&result, "inconclusive", "known bug in `seqlock-no-writer-lock`");
    }
}

#[test]
fn running_out_of_budget_is_inconclusive() {
    for (budget, what) in [("--time 50ms", "out of time"), ("--memory 2M", "out of memory")] {
        for condition in ["burckhardt", "qc", "axiomatic"] {
            let result = explore(&format!(
                "seqlock-multi --threads 4 --ops 4 {budget} --condition {condition}"
            ));
            assert_because(&result, "inconclusive", what);
            assert_eq!(result["complete"], false);
        }
    }
}

/// The source code at a site.
fn source(site: &Value) -> String {
    let path = format!("{}/{}", env!("CARGO_MANIFEST_DIR"), site["file"].as_str().unwrap());
    let text = std::fs::read_to_string(path).unwrap();
    text.lines().nth(site["line"].as_u64().unwrap() as usize - 1).unwrap().to_owned()
}

#[test]
fn the_missing_fence_is_found() {
    for (subject, store) in [
        ("peterson", "F::publish(memory, &self.yielding"),
        ("parker", "F::publish(memory, &self.permit"),
    ] {
        let advice = &explore(&format!("{subject}-unfenced --suggest-fences"))["fences"];
        let repairs = advice["repairs"].as_array().unwrap();
        assert!(repairs.iter().all(|repair| repair.as_array().unwrap().len() == 1), "{advice}");
        assert!(repairs[0][0]["position"] == "after" && source(&repairs[0][0]).contains(store));

        let advice = &explore(&format!("{subject} --suggest-fences"))["fences"];
        assert_eq!(advice["repairs"], json!([[]]));
        assert!(advice["needed"].as_array().unwrap().iter().any(|it| source(it).contains(store)));
    }
}

#[test]
fn whether_a_fence_is_needed_depends_on_the_condition() {
    let results = explore_all("spinlock-fenced --condition burckhardt,lin --suggest-fences");
    for (result, kind) in results.iter().zip(["unneeded", "needed"]) {
        assert!(source(&result["fences"][kind][0]).contains("&self.state, FREE"), "{result}");
    }
}

#[test]
fn no_fence_is_offered_for_a_bug_that_sc_has_too() {
    let advice = &explore("dcl-early-publish --suggest-fences")["fences"];
    assert!(advice["repairs"] == json!([]) && advice["complete"] == true, "{advice}");
}

#[test]
fn a_counterexample_is_a_table_of_instruction_buffers_and_memory() {
    let text = tsotrace(["explore", "peterson-unfenced"]).stdout;
    let row =
        |part| text.lines().find(|line| line.contains(part)).unwrap_or_else(|| panic!("{text}"));
    let cells =
        |part| row(part).split("  ").map(str::trim).filter(|it| !it.is_empty()).collect::<Vec<_>>();
    let heading =
        ["instruction", "T0 buffer", "T1 buffer", "wants0", "wants1", "yielding", "source"];
    assert_eq!(cells("instruction")[2..], heading);
    let [.., instruction, first, second, "0", "0", "0", site] = cells("stale")[..] else {
        panic!("{text}")
    };
    assert_eq!(instruction, "load wants0 = 0, stale");
    assert_eq!([first, second], ["wants0=1 yielding=0", "wants1=1 yielding=1"]);
    let line: u64 = site.strip_prefix("peterson.rs:").unwrap().parse().unwrap();
    let site = json!({"file": "algorithms/src/peterson.rs", "line": line});
    assert!(source(&site).contains("load(&self.wants[other])"), "{text}");
}

#[test]
fn bad_usage_is_refused() {
    for (command, part) in [
        ("seqlok", "did you mean `seqlock`"),
        ("seqlock --threads 0", "1 to 6 threads"),
        ("seqlock --threads 7", "1 to 6 threads"),
        ("seqlock --ops 0", "1 to 16 operations"),
        ("seqlock peterson --threads 3", "at most 2 threads"),
        ("seqlock --model arm", "sc, tso, pso"),
        ("seqlock --condition linear", "burckhardt"),
        ("seqlock --condition axiomatic --model pso", "tso only"),
        ("hw-queue --condition axiomatic", "`queue` is not"),
        ("seqlock --compose", "`dcl` is"),
    ] {
        let output = tsotrace(["explore"].into_iter().chain(command.split(' ')));
        output.assert_refused(&[part]);
        assert_eq!(output.stdout, "");
    }
}
