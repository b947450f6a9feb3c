//! What each specification allows, by example.

use tsotrace::{Condition, History, Verdict};

/// `steps` are `thread op args result`, one after another in time; `-` leaves a part out.
fn holds(spec: &str, condition: Condition, steps: &str) -> bool {
    let mut text = format!(r#"{{"tsotrace": 1, "spec": "{spec}"}}"#);
    for (time, step) in steps.split("; ").enumerate() {
        let [thread, op, args, result] = step.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{step}")
        };
        let field = |key, value| {
            if value == "-" { String::new() } else { format!(r#", "{key}": {value}"#) }
        };
        let rest = field("args", args) + &field("result", result);
        text += &format!(
            "\n{{\"thread\": {thread}, \"op\": \"{op}\", \"inv\": {time}, \"ret\": {time}{rest}}}"
        );
    }
    History::read(text.as_bytes(), None).unwrap().check(condition) == Verdict::Ok
}

#[test]
fn each_specification_takes_the_right_last_result_and_no_other() {
    for (spec, steps, right, wrong) in [
        ("register", "0 write [-3] -; 0 cas [-3,4] true; 0 cas [-3,5] false; 1 read -", "4", "5"),
        ("cas-register", "0 cas [0,1] false; 1 read -", "null", "0"),
        (
            "stack",
            "0 push [1] -; 1 push [2] -; 0 pop - 2; 0 pop - 1; 0 push [1] -; 0 push [3] -; 1 pop -",
            "3",
            "1",
        ),
        ("stack", "0 push [1] -; 0 pop - 1; 1 pop -", "null", "1"),
        ("counter", "0 add [5] -; 1 fetch_add [-7] 5; 0 read -", "-2", "5"),
        (
            "set",
            "0 add [1] true; 1 add [1] false; 1 add [2] true; 0 remove [2] true; 0 contains [1]",
            "true",
            "false",
        ),
        ("set", "0 add [1] true; 0 remove [1] true; 1 remove [1]", "false", "true"),
        (
            "kv",
            r#"0 append [1,"a"] -; 1 put [1,"b"] -; 0 append [1,"c"] -; 0 put [2,"d"] -; 1 get [1]"#,
            r#""bc""#,
            r#""abc""#,
        ),
        ("kv", r#"0 put ["k","v"] -; 1 get ["other"]"#, r#""""#, r#""v""#),
        (
            "ticket-lock",
            "0 acquire - 0; 1 try_acquire - null; 0 release - -; 1 acquire -",
            "1",
            "2",
        ),
        (
            "spinlock",
            "0 acquire - -; 0 increment - 0; 0 release - -; 1 acquire - -; 1 increment -",
            "1",
            "0",
        ),
        ("dcl", "0 get_or_init [7] 7; 1 get - null; 1 get_or_init [8]", "7", "8"),
        ("dcl", "0 get_or_init [7] 7; 0 get -", "7", "null"),
        (
            "seqlock-queue",
            "0 write [1,1] -; 0 write [2,2] -; 1 read - [0,0]; 1 read - [1,1]; 2 read -",
            "[1,1]",
            "[0,0]",
        ),
    ] {
        assert!(
            holds(spec, Condition::Tso, &format!("{steps} {right}")),
            "{spec}: {steps} {right}"
        );
        assert!(
            !holds(spec, Condition::Tso, &format!("{steps} {wrong}")),
            "{spec}: {steps} {wrong}"
        );
    }
}

#[test]
fn jepsens_mutex_must_be_held_to_be_released() {
    assert!(holds("mutex", Condition::Lin, "0 acquire - -; 1 release - -; 1 acquire - -"));
    assert!(!holds("mutex", Condition::Lin, "0 acquire - -; 1 acquire - -"));
    assert!(!holds("mutex", Condition::Lin, "0 release - -"));
}

#[test]
fn the_non_deterministic_seqlock_makes_a_stale_read_linearizable() {
    let stale = "0 write [1,2] -; 1 read - [0,0]";
    assert!(!holds("seqlock", Condition::Lin, stale));
    assert!(holds("seqlock-queue", Condition::Lin, stale));
}

#[test]
fn skew_does_not_excuse_the_store_buffering_shape_across_objects() {
    let text = r#"{"tsotrace": 1, "spec": "set", "skew": 10}
        {"thread": 0, "op": "add", "args": [1], "result": true, "inv": 10, "ret": 20}
        {"thread": 1, "op": "add", "args": [2], "result": true, "inv": 10, "ret": 20}
        {"thread": 0, "op": "contains", "args": [2], "result": false, "inv": 30, "ret": 40}
        {"thread": 1, "op": "contains", "args": [1], "result": false, "inv": 30, "ret": 40}"#;
    let history = History::read(text.as_bytes(), None).unwrap();
    for condition in [Condition::Lin, Condition::Sc, Condition::Tso, Condition::TsoLin] {
        assert_eq!(history.check(condition), Verdict::Violation, "{condition}");
    }
    assert_eq!(history.check(Condition::Qc), Verdict::Ok);
}

#[test]
fn counts_are_words_that_wrap_around_and_may_be_written_signed_or_unsigned() {
    for edge in [1_i128 << 62, 1 << 63, 1 << 64] {
        let before = edge - 1;
        for count in [i128::from(edge as u64), i128::from(edge as i64)] {
            let counter = |read| {
                let steps =
                    format!("0 add [{before}] -; 1 fetch_add [1] {before}; 0 read - {read}");
                holds("counter", Condition::Lin, &steps)
            };
            assert!(counter(count) && !counter(count + 1) && !counter(before), "{count}");
            let lock = |ticket, increment| {
                let text = format!(
                    r#"{{"tsotrace": 1, "spec": "ticket-lock", "initial": [{before}, {before}]}}
                    {{"thread": 0, "op": "acquire", "result": {before}, "inv": 1, "ret": 1}}
                    {{"thread": 0, "op": "increment", "result": {before}, "inv": 2, "ret": 2}}
                    {{"thread": 0, "op": "release", "inv": 3, "ret": 3}}
                    {{"thread": 1, "op": "acquire", "result": {ticket}, "inv": 4, "ret": 4}}
                    {{"thread": 1, "op": "increment", "result": {increment}, "inv": 5, "ret": 5}}"#
                );
                History::read(text.as_bytes(), None).unwrap().check(Condition::Tso) == Verdict::Ok
            };
            assert!(lock(count, count) && !lock(before, count) && !lock(count, before), "{count}");
        }
    }
}
