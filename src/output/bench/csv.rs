//! Results as CSV: the fields of the JSON, without the run's conditions.

use serde_json::Value;

use crate::base::{Error, Result};
use crate::jobs::bench::Measurement;
use crate::jobs::bench::baseline::{Change, Compared};

/// A header and a record for each row, with no newline after the last.
pub(crate) fn write<M: Measurement>(rows: &[Compared<'_, M>]) -> Result<String> {
    let mut fields = M::FIELDS.to_vec();
    if rows.iter().any(|row| row.change.is_some()) {
        fields.extend(Change::FIELDS);
    }
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(&fields).map_err(Error::new)?;
    for row in rows {
        let row = serde_json::to_value(row).map_err(Error::new)?;
        let cells = fields.iter().map(|&field| match &row[field] {
            Value::Null => String::new(),
            Value::String(text) => inert(text),
            other => other.to_string(),
        });
        writer.write_record(cells).map_err(Error::new)?;
    }
    let bytes = writer.into_inner().map_err(Error::new)?;
    Ok(String::from_utf8_lossy(&bytes).trim_end_matches('\n').to_owned())
}

/// Text from a loaded file, in a form that a spreadsheet will not take for a formula. Where the
/// separator is a semicolon, a cell starts after each of those as well.
fn inert(text: &str) -> String {
    let is_formula = |part: &str| {
        part.trim_start_matches(|c: char| c.is_whitespace() || c == '"')
            .starts_with(['=', '+', '-', '@'])
    };
    let parts =
        text.split(';').map(|part| format!("{}{part}", if is_formula(part) { "'" } else { "" }));
    Vec::from_iter(parts).join(";")
}
