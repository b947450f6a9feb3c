//! What a witness's picture claims.

use crate::made_up::STALE_READ;
use crate::{Folder, Page, sample};

/// The ticks from the origin to each edge of the first mark of a class.
fn extent(page: &Page, class: &str) -> Vec<u64> {
    let span: f64 = page.between("data-span=\"", "\"").parse().unwrap();
    let style = page.between(&format!("<i class=\"{class}\" style=\""), "\"");
    let shares = style.split(';').map(|rule| rule.split([':', '%']).nth(1).unwrap());
    let edges = shares.scan(0.0, |sum, share| {
        *sum += share.parse::<f64>().unwrap();
        Some((*sum * span / 100.0).round() as u64)
    });
    edges.collect()
}

#[test]
fn operations_the_wait_and_the_fence_point_are_to_scale() {
    let page = Folder::new().write("history.jsonl", STALE_READ).report();
    assert_eq!(page.verdict(), ("ok", 0));
    assert_eq!(extent(&page, "op call"), [0, 100]);
    assert_eq!(extent(&page, "op missed"), [500, 600]);
    assert_eq!(extent(&page, "buffered"), [100, 500]);
    assert_eq!(extent(&page, "maybe"), [100, 1000]);
    assert_eq!(extent(&page, "drained"), [1000]);
    page.assert_says(&["anomaly", "buffered 400 ticks", "read → 0", "flush of T0's write(1)"]);
}

#[test]
fn a_store_that_may_have_drained_is_not_drawn_as_buffered() {
    let history = r#"{"tsotrace": 1, "spec": "register"}
{"thread": 0, "op": "write", "args": [1], "inv": 0, "ret": 10}
{"thread": 0, "op": "write", "args": [2], "inv": 100, "ret": 110}
{"thread": 1, "op": "read", "result": 1, "inv": 300, "ret": 310}"#;
    let page = Folder::new().write("history.jsonl", history).report();
    page.assert_says(&["write(1)", "write(2)"]);
    assert_eq!(page.count("class=\"buffered\" style"), 1);
    assert_eq!(extent(&page, "buffered"), [110, 300]);
}

#[test]
fn a_read_after_the_fence_is_impossible() {
    let late = STALE_READ.replace("1500", "2500").replace("1600", "2600");
    let page = Folder::new().write("history.jsonl", late).report();
    assert_eq!(page.verdict(), ("violation", 1));
    assert_eq!(extent(&page, "op impossible"), [1500, 1600]);
    assert_eq!(extent(&page, "drained"), [1000]);
    assert_eq!(page.count("class=\"buffered\""), 0);
    page.assert_says(&["it could only have returned 1"]);
}

#[test]
fn stamps_at_the_ends_of_the_range_still_give_a_picture() {
    for (first, last) in [(0, 0), (0, u64::MAX - 1), (u64::MAX - 1, u64::MAX - 1)] {
        let history = format!(
            r#"{{"tsotrace": 1, "spec": "register"}}
{{"thread": 0, "op": "read", "result": 5, "inv": {first}, "ret": {last}}}"#
        );
        let page = Folder::new().write("history.jsonl", history).report();
        assert_eq!((extent(&page, "op impossible")[0], page.count("NaN")), (0, 0));
    }
}

#[test]
fn traced_recordings_say_who_is_to_blame() {
    Page::of(&[sample("tests/replay/samples")]).assert_says(&[
        "publish-nontemporal took the hardware outside TSO",
        "The hardware kept to TSO",
    ]);
}

#[test]
fn a_fence_inside_an_operation_is_drawn_and_ends_an_earlier_wait() {
    let history = r#"{"tsotrace": 1, "spec": "register"}
{"thread": 0, "op": "write", "args": [1], "inv": 0, "ret": 10}
{"thread": 0, "op": "write", "args": [2], "inv": 100, "ret": 400, "fences": [200]}
{"thread": 1, "op": "read", "result": 0, "inv": 300, "ret": 310}"#;
    let page = Folder::new().write("history.jsonl", history).report();
    assert_eq!(page.verdict(), ("violation", 1));
    assert_eq!(extent(&page, "maybe"), [10, 200]);
    assert_eq!(page.count("stores had drained by 200"), 1);
}
