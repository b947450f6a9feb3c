//! Names from a saved benchmark stay text in its CSV, its tables and its plots.

use std::fs;

use serde_json::json;

use crate::Folder;
use crate::common::tsotrace;
use crate::made_up::{bench, with};

/// Shows a `bench cores` run with this name in it, against itself as the baseline.
fn show(folder: &Folder, name: &str, more: &[&str]) -> String {
    let mut line = with(bench("cores", name).remove(0), json!({"relation": name}));
    (line["run"]["host"]["processor"], line["run"]["warnings"]) = (json!(name), json!([name]));
    let file = folder.write_lines("cores.json", &[line]).path("cores.json");
    let file = file.to_str().unwrap();
    let output = tsotrace([&["bench", "cores", "--load", file, "--baseline", file], more].concat());
    assert_eq!(output.status, 0, "{output:?}");
    output.stdout + &output.stderr
}

#[test]
fn a_spreadsheet_finds_no_formula() {
    for (name, cell) in [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        (" =1", "' =1"),
        ("\t=1", "\\t=1"),
        ("a;=1", "a;'=1"),
        ("a,=1", "\"a,=1\""),
        ("lock-add", "lock-add"),
    ] {
        let csv = show(&Folder::new(), name, &["--csv"]);
        assert!(csv.contains(&format!("\n0,1,{cell},68.414,")), "{csv}");
    }
}

#[test]
fn a_name_cannot_steer_the_terminal_forge_a_line_or_break_a_plot() {
    let folder = Folder::new();
    let name = "a\u{1b}[2J\u{9b}\u{202e}\u{ffff}<b>\nforged";
    let plots = folder.path("plots");
    let formats = [&["--csv"][..], &["--json"], &["--svg", plots.to_str().unwrap()]];
    let mut outputs = Vec::from(formats.map(|format| show(&folder, name, format)));
    outputs.push(fs::read_to_string(plots.join("cores.svg")).unwrap());
    for text in &outputs {
        assert!(text.contains("forged") && !text.lines().any(|it| it.trim().starts_with("forged")));
        assert!(!text.contains(['\u{1b}', '\u{9b}', '\u{202e}', '\u{ffff}']), "{text}");
    }
    assert!(!outputs[3].contains("<b>"));
}
