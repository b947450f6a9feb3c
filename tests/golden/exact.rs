//! Output that is the same on every host.
//!
//! Each case is `$ ARGUMENTS`, the lines of stdout, and `exit STATUS`. A last line of `...` lets
//! more lines follow. One of `+++` marks a catalogue, which may gain lines and array items
//! anywhere. In JSON, `"<string>"` and `"<number>"` stand for prose, times and source lines.

use serde_json::Value;

use crate::common::tsotrace;
use crate::{commands, data};

/// Whether `new` says all that `old` did.
fn keeps(old: &Value, new: &Value, may_grow: bool) -> bool {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => old
            .iter()
            .all(|(field, old)| new.get(field).is_some_and(|new| keeps(old, new, may_grow))),
        (Value::Array(old), Value::Array(new)) if may_grow => {
            old.iter().all(|old| new.iter().any(|new| keeps(old, new, may_grow)))
        }
        (Value::Array(old), Value::Array(new)) => {
            old.len() == new.len() && old.iter().zip(new).all(|(old, new)| keeps(old, new, false))
        }
        _ if old == "<string>" => new.is_string(),
        _ if old == "<number>" => new.is_number(),
        _ => old == new,
    }
}

fn parse(line: &str) -> Value {
    serde_json::from_str(line).unwrap_or_else(|_| line.into())
}

fn holds(file: &str) {
    for (arguments, mut expected) in commands(&data(file)) {
        let output = tsotrace(&arguments);
        let command = format!("{file}: tsotrace {}", arguments.join(" "));
        let status = format!("exit {}", output.status);
        assert_eq!(expected.pop(), Some(&*status), "{command}\n{}", output.stderr);
        let ending = expected.pop_if(|line| ["...", "+++"].contains(line));
        let lines: Vec<_> = output.stdout.lines().filter(|line| !line.is_empty()).collect();
        assert!(ending.is_some() || lines.len() == expected.len(), "{command}\n{}", output.stdout);
        for (index, old) in expected.into_iter().enumerate() {
            let may_grow = ending == Some("+++");
            let candidates = if may_grow { Some(&lines[..]) } else { lines.get(index..=index) };
            let candidates = candidates.unwrap_or_default();
            assert!(
                candidates.iter().any(|new| keeps(&parse(old), &parse(new), may_grow)),
                "{command}\nwas {old}\nnow {}",
                candidates.join("\n    ")
            );
        }
    }
}

macro_rules! files {
    ($($name:ident),*) => {$(
        #[test]
        fn $name() {
            holds(concat!("exact/", stringify!($name), ".txt"));
        }
    )*};
}

files!(bench, check, explore, export, list, litmus, soak, statuses);

#[test]
fn a_field_may_be_added_but_not_dropped_or_changed() {
    let old = parse(r#"{"a": [1], "b": "<string>"}"#);
    assert!(keeps(&old, &parse(r#"{"a": [1], "b": "x", "c": 0}"#), false));
    for new in [r#"{"a": [1]}"#, r#"{"a": [1.0], "b": "x"}"#, r#"{"a": [1], "b": null}"#] {
        assert!(!keeps(&old, &parse(new), false), "{new}");
    }
}
