//! The `Hash=` line of herdtools7's logs.
//!
//! Its tools refuse to compare two logs that give one test different hashes, so this follows their
//! recipe to the byte: an MD5 of the MD5s of the initial state, the code and the observed names,
//! each printed in a fixed way.

use super::{Cell, Declaration, Dialect, Source, Statement, Subject, Value};
use crate::base::{ColdSort, distinct};

pub(in crate::model::litmus) fn hash(source: &Source) -> String {
    if let Some((_, given)) = source.header.metadata.iter().find(|(key, _)| *key == "Hash") {
        return (*given).to_owned();
    }
    let parts = [initial_state(source), code(source), observed(source)];
    format!("{:x}", md5::compute(parts.map(|part| md5::compute(part).0).as_flattened()))
}

/// Registers come first, by thread and then by spelling.
fn rank(subject: Subject<'_>) -> (bool, bool, usize, &str, Option<usize>) {
    match subject {
        Subject::Register { thread, spelling, .. } => {
            (false, thread.is_none(), thread.unwrap_or(0), spelling, None)
        }
        Subject::Location { name, index } => (true, index.is_some(), 0, name, index),
    }
}

fn spelled(subject: Subject) -> String {
    match subject {
        Subject::Register { thread: Some(thread), spelling, .. } => format!("{thread}:{spelling}"),
        Subject::Register { spelling, .. } => spelling.trim_start_matches('%').to_owned(),
        Subject::Location { name, index: Some(index) } => format!("{name}[{index}]"),
        Subject::Location { name, index: None } => name.to_owned(),
    }
}

fn initial_state(source: &Source) -> String {
    let text = |Declaration { type_name, pointer, name, value, hexadecimal }: &Declaration| {
        let type_name = type_name.as_ref().map_or(String::new(), |name| format!("{name} "));
        let value = match (name.subject, value) {
            (Subject::Location { index: Some(_), .. }, _) => String::new(),
            (_, Some(Value::Number(number))) => {
                format!("={}", hexadecimal.unwrap_or(&number.to_string()))
            }
            (_, Some(Value::Name(name))) => format!("={}", spelled(name.subject)),
            _ => "=0".to_owned(),
        };
        format!("{type_name}{}{}{value}", if *pointer { "*" } else { "" }, spelled(name.subject))
    };
    let mut declarations: Vec<_> = source.initial.iter().collect();
    declarations.cold_sort_by_key(|declaration| match declaration.name.subject {
        Subject::Location { name, .. } => rank(Subject::Location { name, index: None }),
        register => rank(register),
    });
    declarations.into_iter().map(text).collect::<Vec<_>>().join("; ")
}

fn observed(source: &Source) -> String {
    let names = source.question.shown().map(|name| (rank(name.subject), spelled(name.subject)));
    let names = distinct(names);
    names.into_iter().map(|(_, text)| text).collect::<Vec<_>>().join("; ")
}

/// The table with aligned columns, no gaps, and labels numbered in alphabetical order.
fn code(source: &Source) -> String {
    let labels = source.threads.iter().flatten().filter_map(|cell| match cell {
        Cell::Label { name, .. } => Some(*name),
        Cell::Statement(_) => None,
    });
    let labels = distinct(labels);
    let renamed = |name: &str| labels.binary_search(&name).ok().map(|at| format!("L{at:02}"));
    let text = |cell: &Cell| match cell {
        Cell::Label { name, .. } => format!("{}:", renamed(name).unwrap_or_default()),
        Cell::Statement(statement) => {
            let text = normalised(statement, source.header.dialect);
            let jump = text.split_once(' ').and_then(|(jump, to)| Some((jump, renamed(to)?)));
            jump.map(|(jump, to)| format!("{jump} {to}")).unwrap_or(text)
        }
    };
    let column = |cells: &Vec<Cell>| {
        let cells: Vec<_> = cells.iter().map(text).collect();
        (cells.iter().map(String::len).max().unwrap_or(0), cells)
    };
    let columns: Vec<_> = source.threads.iter().map(column).collect();
    let row = |row: usize| {
        let cells = columns.iter().map(|(width, cells)| {
            let cell = cells.get(row).map_or("", String::as_str);
            format!(" {cell}{} ", " ".repeat(width - cell.len()))
        });
        cells.collect::<Vec<_>>().join("|") + ";\n"
    };
    (0..source.threads.iter().map(Vec::len).max().unwrap_or(0)).map(row).collect()
}

fn normalised(statement: &Statement, dialect: Dialect) -> String {
    let text = statement.text(dialect);
    let mnemonic = statement.mnemonic.to_ascii_uppercase();
    match (dialect, &*mnemonic) {
        (Dialect::Intel, "MOVB" | "MOVW" | "MOVL" | "MOVQ") => text.replacen(&mnemonic, "MOV", 1),
        (Dialect::Intel, "INC" | "DEC" | "CMP") => {
            text.replacen(&mnemonic, &format!("{mnemonic} "), 1)
        }
        (Dialect::Att, "NOP" | "NOPL" | "NOPW" | "ENDBR64") => "NOP".to_owned(),
        (Dialect::Att, "JLT" | "JGT") => text.replacen('t', "", 1),
        (Dialect::Att, "RETQ") => "ret".to_owned(),
        _ => text,
    }
}
