//! What version 0.1.0 promised. A later release may add fields, flags and items, but never drop
//! or change one, so the data files here are only ever added to.
//!
//! | Data | Holds |
//! |---|---|
//! | `exact/` | Commands that give the same output on every host, with that output |
//! | `samples/` | JSON that 0.1.0 printed, which gives each field's name and type |
//! | `flags.txt` | Each command's arguments, short forms, defaults and choices |

mod api;
#[path = "../common/mod.rs"]
mod common;
mod exact;
mod fields;
mod flags;
mod header;

/// The text of a data file. Tests run in the package's root, and the data's paths are from there.
fn data(name: &str) -> String {
    std::fs::read_to_string(format!("tests/golden/{name}")).unwrap()
}

/// Each line that starts with `$`, split into words, and the lines that follow it.
fn commands(text: &str) -> Vec<(Vec<&str>, Vec<&str>)> {
    let mut commands: Vec<(Vec<&str>, Vec<&str>)> = Vec::new();
    for line in text.lines().filter(|line| !line.is_empty()) {
        match line.strip_prefix('$') {
            Some(words) => commands.push((words.split_whitespace().collect(), Vec::new())),
            None => commands.last_mut().unwrap().1.push(line),
        }
    }
    assert!(!commands.is_empty());
    commands
}
