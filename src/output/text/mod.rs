//! Records as text for people: a file for each command, and here what they share.

pub(crate) mod check;
pub(crate) mod doctor;
pub(crate) mod explore;
mod findings;
pub(crate) mod hunt;
pub(crate) mod litmus;
pub(crate) mod run;
pub(crate) mod soak;

use std::fmt::{Display, Write};

use crate::base::text::printable;

pub(crate) fn saved(path: impl Display) -> String {
    format!("Saved {}", printable(&path.to_string()))
}

/// A borderless table. A heading that starts with `>` marks a right-aligned column.
pub(crate) fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut lines =
        vec![Vec::from_iter(headings.iter().map(|it| it.trim_start_matches('>').into()))];
    lines.extend(rows);
    align(headings, &lines)
}

fn align(headings: &[&str], lines: &[Vec<String>]) -> String {
    let mut widths = vec![0; headings.len()];
    for line in lines {
        widths.iter_mut().zip(line).for_each(|(width, it)| *width = it.chars().count().max(*width));
    }
    let mut text = String::new();
    for line in lines {
        for ((cell, width), heading) in line.iter().zip(&widths).zip(headings) {
            let gap = " ".repeat(width - cell.chars().count());
            let (left, right) = if heading.starts_with('>') { (&gap, cell) } else { (cell, &gap) };
            let _ = write!(text, "{left}{right}  ");
        }
        text.truncate(text.trim_end_matches(' ').len());
        text.push('\n');
    }
    text.pop();
    text
}

#[cfg(test)]
mod tests {
    #[test]
    fn columns_line_up_and_no_line_ends_in_a_space() {
        let rows =
            [["é", "1,000", ""], ["longer", "7", "x"]].map(|row| row.map(String::from).into());
        let expected = "name        n  note\né       1,000\nlonger      7  x";
        assert_eq!(super::table(&["name", ">n", "note"], rows), expected);
    }
}
