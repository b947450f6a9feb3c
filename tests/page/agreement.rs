//! `report` on a command's input, its output or its saved files ends as that command did.

use std::fs;
use std::path::PathBuf;

use serde_json::json;

use crate::common::{Output, tsotrace};
use crate::made_up::STALE_READ;
use crate::{Folder, Page, sample};

const ALL_FAILED: &str = "\
{:type :invoke, :process 0, :f :write, :value 1}
{:type :fail, :process 0, :f :write, :value 1}";
const STORE_BUFFERING: &str = "0: M[0] := 1\n0: M[1] == 0\n1: M[1] := 1\n1: M[0] == 0\ncheck\n";

impl Folder {
    /// Runs a command in which `@` stands for this folder.
    fn run(&self, command: &str) -> Output {
        tsotrace(command.split(' ').map(|word| word.replace('@', self.0.path().to_str().unwrap())))
    }

    fn status_of_report(&self, arguments: &str) -> i32 {
        self.run(&format!("report -o @/page.html {arguments}")).status
    }
}

/// Random histories of a register, with header keys that the output of commands has too.
fn histories(folder: &Folder) -> Vec<PathBuf> {
    let mut random = fastrand::Rng::with_seed(1);
    let keys =
        ["subject", "verdict", "verdicts", "bench", "check", "anomalies", "workload", "file"];
    let history = |number: usize| {
        let mut lines = vec![json!({"tsotrace": 1, "spec": "register"})];
        lines[0][keys[number % keys.len()]] = json!("mine");
        for step in 0..random.u64(1..5) {
            let (thread, value, inv) = (random.u8(..2), random.u8(..2), 10 * step);
            lines.push(match random.bool() {
                true => json!({"thread": thread, "op": "write", "args": [1], "inv": inv, "ret": inv + 5}),
                false => json!({"thread": thread, "op": "read", "result": value, "inv": inv, "ret": inv + 5}),
            });
        }
        folder.write_lines(&format!("{number}.jsonl"), &lines).path(&format!("{number}.jsonl"))
    };
    (0..24).map(history).collect()
}

#[test]
fn report_agrees_with_check_on_every_file() {
    let inputs = Folder::new();
    let mut files = histories(&inputs);
    for (name, content) in [
        ("all-failed.edn", ALL_FAILED.to_owned()),
        ("stale.jsonl", STALE_READ.to_owned()),
        ("cut.jsonl", STALE_READ[..STALE_READ.len() - 9].to_owned()),
        ("sb.axe", STORE_BUFFERING.to_owned()),
        ("empty.axe", format!("{STORE_BUFFERING}check\n")),
        ("cut.axe", format!("{STORE_BUFFERING}0: M[")),
    ] {
        files.push(inputs.write(name, content).path(name));
    }
    for folder in ["tests/golden/inputs", "tests/replay/samples"] {
        files.extend(fs::read_dir(sample(folder)).unwrap().map(|entry| entry.unwrap().path()));
    }
    files.push(sample("tests/data/seqlock-v1.tsot"));

    let mut statuses = [0; 4];
    for (file, condition) in files.iter().flat_map(|it| ["tso", "sc", "lin"].map(|c| (it, c))) {
        // `sc` does not split a round by object, so whole recordings take it too long.
        if condition == "sc" && file.extension().is_some_and(|end| end == "tsot") {
            continue;
        }
        let folder = Folder::new();
        fs::copy(file, folder.path("input")).unwrap();
        let input = format!("@/input --condition {condition}");
        let checked = folder.run(&format!("check {input} --json --save @/saved"));
        let case = format!("{} under {condition}: {checked:?}", file.display());
        statuses[checked.status as usize] += 1;
        assert_eq!(folder.status_of_report(&input), checked.status, "{case}");
        if checked.status != 2 {
            folder.write("check.json", &checked.stdout);
            assert_eq!(folder.status_of_report("@/check.json"), checked.status, "{case}");
        }
        if fs::read_dir(folder.path("saved")).unwrap().next().is_some() {
            assert_eq!(folder.status_of_report("@/saved"), 1, "{case}");
        }
    }
    assert!(statuses.iter().all(|&count| count >= 3), "{statuses:?}");
}

#[test]
fn report_takes_the_options_of_check() {
    let folder = Folder::new();
    folder.write(
        "traced.tsot",
        fs::read(sample("tests/replay/samples/publish-nontemporal.tsot")).unwrap(),
    );
    folder.write("stale.jsonl", STALE_READ);
    for arguments in
        ["@/traced.tsot --model pso", "@/stale.jsonl --spec queue", "@/stale.jsonl --time 1m"]
    {
        let checked = folder.run(&format!("check {arguments}"));
        assert_eq!(folder.status_of_report(arguments), checked.status, "{arguments}");
    }
}

#[test]
fn report_agrees_with_the_output_of_other_commands() {
    for (command, status) in [
        ("explore seqlock --threads 2 --ops 1", 0),
        ("explore seqlock --threads 2 --ops 1 --condition lin,tso", 1),
        ("explore seqlock --memory 1k", 3),
        ("explore peterson-unfenced --ops 1 --suggest-fences", 1),
        ("litmus SB R --model-only --suggest-fences", 0),
        ("doctor --cpus 0", 3),
    ] {
        let folder = Folder::new();
        let output = folder.run(&format!("{command} --json"));
        assert_eq!(output.status, status, "{output:?}");
        assert_eq!(
            folder.write("out.json", output.stdout).report().output.status,
            status,
            "{command}"
        );
    }
}

#[test]
fn each_line_that_the_first_release_printed_has_its_verdict() {
    for command in ["run", "check", "explore", "litmus", "doctor"] {
        let text = fs::read_to_string(sample(&format!("tests/golden/samples/{command}.jsonl")));
        for line in text.unwrap().lines() {
            let says = |words: &[&str]| words.iter().any(|it| line.contains(&format!(":\"{it}\"")));
            let doubt = if says(&["inconclusive", "unknown", "fail"]) { 3 } else { 0 };
            let page = Folder::new().write("line.json", line).report();
            assert_eq!(page.output.status, if says(&["violation"]) { 1 } else { doubt }, "{line}");
        }
    }
}

#[test]
fn a_checked_file_its_line_and_its_witness_count_once() {
    for (content, condition, operations) in [(STALE_READ, "lin", "2"), (STORE_BUFFERING, "sc", "4")]
    {
        let folder = Folder::new();
        let name = if content == STALE_READ { "a.jsonl" } else { "a.axe" };
        let command = format!("check @/{name} --condition {condition} --save @/saved --json");
        folder.write("check.json", folder.write(name, content).run(&command).stdout);
        for names in [&["."][..], &["saved", "check.json"], &["saved", name]] {
            let page = Page::of(&Vec::from_iter(names.iter().map(|name| folder.path(name))));
            let totals = ["subjects", "violations", "operations"].map(|label| page.total(label));
            assert_eq!(totals, ["1", "1", operations], "{name}: {names:?}");
            assert_eq!(page.count("badge violation\">violation</span><span>"), 1);
        }
    }
}

#[test]
fn a_counterexample_is_replayed_and_counts_once_beside_its_line() {
    let folder = Folder::new();
    let command = "explore seqlock --threads 2 --ops 1 --condition lin --save @/saved --json";
    folder.write("explore.json", folder.run(command).stdout);
    for name in [".", "saved", "explore.json"] {
        let page = Page::of(&[folder.path(name)]);
        assert_eq!((page.verdict(), page.count("class=\"card witness\"")), (("violation", 1), 1));
        page.assert_says(&[
            "seqlock under lin on tso explored violation 0 0 1",
            "The counterexample",
        ]);
    }
}
