//! Each command's arguments, as its help gives them.

use crate::common::tsotrace;
use crate::{commands, data};

/// The entries of a help text, each on one line with single spaces.
fn entries(help: &str) -> Vec<String> {
    let mut entries: Vec<String> = Vec::new();
    for line in help.lines() {
        let text = line.trim_start();
        let begins = line.len() - text.len() <= 6 && text.starts_with(['-', '<', '[']);
        if begins || entries.is_empty() {
            entries.push(String::new());
        }
        entries.last_mut().unwrap().extend(text.split_whitespace().flat_map(|word| [word, " "]));
    }
    entries
}

#[test]
fn every_argument_keeps_its_forms_default_and_choices() {
    for (command, arguments) in commands(&data("flags.txt")) {
        let help = tsotrace(command.iter().chain(&["-h"]));
        assert_eq!(help.status, 0, "{help:?}");
        let entries = entries(&help.stdout);
        for argument in arguments {
            let mut parts = argument.split("  ");
            let form = format!("{} ", parts.next().unwrap());
            // A flag may gain a short form.
            let is_it = |entry: &&String| {
                entry.starts_with(&form) || entry.get(4..).is_some_and(|it| it.starts_with(&form))
            };
            let entry = entries.iter().find(is_it);
            let entry = entry.unwrap_or_else(|| panic!("{command:?} has lost {form}"));
            for note in parts {
                let Some(choices) = note.strip_prefix("[possible values: ") else {
                    assert!(entry.contains(note), "{command:?} has lost {note}: {entry}");
                    continue;
                };
                let now = entry.split_once("[possible values: ").map_or("", |it| it.1);
                for choice in choices.trim_end_matches(']').split(", ") {
                    let is_kept = now.split([',', ' ', ']']).any(|it| it == choice);
                    assert!(is_kept, "{command:?} has lost the choice {choice}: {entry}");
                }
            }
        }
    }
}
