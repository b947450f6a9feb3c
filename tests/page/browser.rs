//! The page in headless Chromium, which must be on the `PATH`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use serde_json::{Value, json};

use crate::made_up::{STALE_READ, bench, cell, fleet, litmus, run, soak, violation, with};
use crate::{Folder, Page};

/// Runs `probe`, the body of an async function, in the page once it has loaded, and gives what it
/// returns. Any script error, or any attempt to fetch something, fails the test.
fn in_browser(page: &Page, width: u32, probe: &str) -> Value {
    let script = include_str!("probe.js").replace("/* PROBE */", probe);
    let folder = Folder::new();
    let html = page.html.replacen("<style>", &format!("<script>{script}</script><style>"), 1);
    folder.write("page.html", html);
    let is_root = fs::metadata(folder.path("page.html")).unwrap().uid() == 0;
    let output = Command::new("chromium")
        .args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"])
        .args(["--disable-background-networking", "--disable-component-update"])
        .args(is_root.then_some("--no-sandbox"))
        .arg(format!("--user-data-dir={}", folder.path("profile").display()))
        .args([&format!("--window-size={width},900"), "--virtual-time-budget=5000", "--dump-dom"])
        .arg(format!("file://{}", folder.path("page.html").display()))
        .output()
        .expect("this test needs `chromium` on the PATH");
    let dom = String::from_utf8(output.stdout).unwrap();
    let answer = dom.split_once("<output>").and_then(|(_, rest)| rest.split_once("</output>"));
    let (answer, _) =
        answer.unwrap_or_else(|| panic!("{}", String::from_utf8_lossy(&output.stderr)));
    let mut answer: Value = serde_json::from_str(answer).unwrap();
    assert_eq!(answer["faults"], json!([]));
    answer["result"].take()
}

#[test]
#[ignore = "needs chromium"]
fn a_timeline_zooms_around_its_culprit_and_fits_again() {
    let page = Folder::new().write("history.jsonl", STALE_READ).report();
    let probe = r#"
        const view = one(".view"), box = () => one(".track .missed").getBoundingClientRect();
        const marks = () => all(".track .axis span").map((mark) => parseInt(mark.textContent));
        const start = box(), step = marks()[1], seen = {};
        const note = (name) => (seen[name] = Math.round(box().width / start.width));
        one("[data-zoom='2']").click();
        one("[data-zoom='2']").click();
        note("buttons");
        seen.culpritStays = Math.abs(box().left - start.left) < 3;
        seen.axisIsFiner = marks()[0] > 0 && marks()[1] - marks()[0] < step;
        view.dispatchEvent(new KeyboardEvent("keydown", { key: "-" }));
        note("key");
        view.dispatchEvent(new WheelEvent("wheel", { deltaY: -100 }));
        note("wheel");
        view.dispatchEvent(new WheelEvent("wheel", { deltaY: -100, ctrlKey: true }));
        note("pinch");
        one("[data-zoom='0']").click();
        note("fit");
        seen.buttonsShow = one(".zoom").checkVisibility();
        return seen;"#;
    let expected = json!({"buttons": 4, "culpritStays": true, "axisIsFiner": true, "key": 2,
                          "wheel": 2, "pinch": 4, "fit": 1, "buttonsShow": true});
    assert_eq!(in_browser(&page, 1200, probe), expected);
}

#[test]
#[ignore = "needs chromium"]
fn hostile_names_stay_text() {
    let name = "\"'></title></svg><img src=x onerror=throw(1)><script>throw 2</script>\u{1b}[2J";
    let folder = Folder::new();
    let mut lines = vec![with(run(name, name, "violation"), json!({"reason": name}))];
    lines.extend([run("b", name, "ok"), run("c", name, "ok"), litmus(name, name, 1)]);
    for (benchmark, field) in [("fences", "fence"), ("locks", "algorithm"), ("cores", "relation")] {
        let mut line = with(bench(benchmark, name).remove(0), json!({field: name}));
        (line["run"]["host"]["processor"], line["run"]["warnings"]) = (json!(name), json!([name]));
        lines.push(line);
    }
    let file = name.replace('/', "");
    folder.write_lines("results.json", &lines).write(&format!("{file}.json"), name);
    folder.write(&format!("{file}.jsonl"), STALE_READ.replace("[1]", &json!([name]).to_string()));
    let records = [cell(name, [0, 1], json!({"violations": 1})), cell(name, [0, 2], json!({}))];
    soak(&folder, "soak", name, "1/1", &[&records[..], &[violation(name, [0, 1])]].concat());
    let page = folder.report();
    assert!(
        ![&page.html, &page.output.stdout, &page.output.stderr]
            .iter()
            .any(|it| it.contains('\u{1b}'))
    );

    let probe = r#"
        const shows = (part) => one(part).textContent.includes("<img src=x onerror=throw(1)>");
        const parts = "header #odd #hosts #subjects #core-pairs #witnesses #staleness #litmus .plot #sources";
        return {
            lacking: parts.split(" ").filter((part) => !shows(part)),
            injected: all("img, main script, [onerror]").length,
            spills: document.documentElement.scrollWidth > innerWidth,
        };"#;
    assert_eq!(
        in_browser(&page, 500, probe),
        json!({"lacking": [], "injected": 0, "spills": false})
    );
}

#[test]
#[ignore = "needs chromium"]
fn a_thousand_hosts_can_be_searched_and_lead_to_the_witness() {
    let probe = r#"
        const shown = () => all(".matrix tbody tr").filter((row) => row.checkVisibility());
        const find = (text) => {
            one("input").value = text;
            one("input").dispatchEvent(new Event("input"));
            return shown().length;
        };
        const seen = { some: find("NODE041"), none: find("epyc"), all: find("") };
        one(".witness").open = false;
        const followed = new Promise((done) => addEventListener("hashchange", done));
        one(".matrix td.violation.odd a").click();
        await followed;
        seen.opened = one(":target").open && one(":target summary small").textContent.split(" ")[0];
        seen.spills = document.documentElement.scrollWidth > innerWidth;
        return seen;"#;
    let expected =
        json!({"some": 10, "none": 0, "all": 1000, "opened": "node0417", "spills": false});
    assert_eq!(in_browser(&fleet().report(), 1200, probe), expected);
}
