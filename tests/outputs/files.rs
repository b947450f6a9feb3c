//! No output costs the user an input, an earlier output or a verdict.

use crate::{Folder, ILLEGAL_TRACE, INVENTED, LITMUS};

const CORES: &str = include_str!("../bench/samples/cores.jsonl");
const SOAK: &str = include_str!("../data/soak/001-54c12db0e378f5b0.soak");

#[test]
fn no_output_overwrites_an_input_under_any_name() {
    for (name, content, script) in [
        ("a.litmus", LITMUS, "tsotrace litmus a.litmus --model-only --junit a.litmus"),
        ("a.litmus", LITMUS, "ln -s a.litmus b; tsotrace litmus . --model-only --junit b"),
        ("a.litmus", LITMUS, "ln a.litmus b; tsotrace litmus - --model-only --junit b < a.litmus"),
        ("@all", "SB\n", "tsotrace litmus @all --model-only --junit @all"),
        ("a.soak", SOAK, "tsotrace soak --totals . --junit a.soak"),
        ("a.litmus", LITMUS, "tsotrace soak a.litmus --time 1ms --out out --junit a.litmus"),
        ("a.so", "a plugin", "tsotrace run --plugin a.so --junit ./a.so"),
        ("a.log", INVENTED, "ln -s a.log page.html; tsotrace report a.log -o page.html"),
        ("a.jsonl", INVENTED, "tsotrace report a.jsonl -o - >> a.jsonl"),
        ("a.jsonl", INVENTED, "tsotrace export a.jsonl >> a.jsonl"),
        ("a.jsonl", INVENTED, "tsotrace check a.jsonl --json >> a.jsonl"),
        ("a.jsonl", INVENTED, "ln -s a.jsonl a.tso.witness.jsonl; tsotrace check a.jsonl --save ."),
        ("a.axe", ILLEGAL_TRACE, "ln a.axe a.tso.witness.axe; tsotrace check a.axe --save ."),
        ("cores.svg", CORES, "tsotrace bench cores --load cores.svg --svg ."),
        ("a.json", CORES, "tsotrace bench cores --load a.json --csv 1<> a.json"),
    ] {
        let folder = Folder::with(&[(name, content)]);
        folder.run(script).assert_refused(&["would overwrite"]);
        assert_eq!(folder.read(name), content, "{script}");
    }
}

#[test]
fn a_witness_does_not_replace_an_input_that_has_yet_to_be_read() {
    let later = INVENTED.replace('7', "1");
    let folder = Folder::with(&[("a.jsonl", INVENTED), ("a.tso.witness.jsonl", &later)]);
    let output = folder.run("tsotrace check a.jsonl a.tso.witness.jsonl --save . --json");
    output.assert_refused(&["would overwrite an input"]);
    assert_eq!(Vec::from_iter(output.json().iter().map(|it| &it["verdict"])), ["violation", "ok"]);
    assert_eq!(folder.read("a.tso.witness.jsonl"), later);
}

#[test]
fn a_failed_write_leaves_the_earlier_file_and_the_verdict_is_still_printed() {
    let explore = "explore seqlock --condition lin --threads 2 --ops 1 --save .";
    for (name, command, printed) in [
        ("a.tso.witness.jsonl", "check a.jsonl --save .", "<- impossible"),
        ("a.tso.witness.jsonl", "check a.jsonl --save . --json", r#""verdict":"violation""#),
        ("a.tso.witness.axe", "check a.axe --save .", "tso violation"),
        ("seqlock.lin.counterexample.jsonl", explore, "seqlock violates lin"),
        ("junit.xml", "litmus SB --model-only --junit junit.xml", "Sometimes under TSO"),
        ("report.html", "report a.jsonl", "violation: Found in a.jsonl"),
        ("cores.svg", "bench cores --load cores.json --svg .", "One-way latency"),
    ] {
        let inputs = [("a.jsonl", INVENTED), ("a.axe", ILLEGAL_TRACE), ("cores.json", CORES)];
        let folder = Folder::with(&[&inputs[..], &[(name, "earlier")]].concat());
        let output = folder.run(&format!("ulimit -f 0; tsotrace {command}"));
        output.assert_refused(&[name, "cannot write"]);
        assert!(output.stdout.contains(printed), "{command}: {output:?}");
        assert_eq!(folder.read(name), "earlier", "{command}");
        folder.assert_no_partial_file();
    }
}

#[test]
fn a_refused_command_leaves_the_earlier_junit_file() {
    let folder = Folder::with(&[("junit.xml", "earlier")]);
    folder.run("tsotrace run no-such-subject --junit junit.xml").assert_refused(&["no-such"]);
    assert_eq!(folder.read("junit.xml"), "earlier");
    folder.assert_no_partial_file();
}
