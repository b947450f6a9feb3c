//! What `tsotrace doctor` prints.

use crate::base::text::wrapped;
use crate::jobs::doctor::{DoctorRecord, Health};

pub(crate) fn all(records: &[DoctorRecord]) -> String {
    const INDENT: &str = "                       ";
    let mut text = String::new();
    for DoctorRecord { check, health, detail, .. } in records {
        let (health, detail) = (format!("{health:?}").to_lowercase(), wrapped(detail, INDENT));
        text += &format!("{health:<5} {check:<16} {}\n", detail.trim_start());
    }
    text + match records.iter().find(|record| record.health == Health::Fail) {
        None => "\nThis host can be trusted.",
        Some(first) if first.check == "interrupted" => "\nThis host has not been fully tested.",
        Some(_) => "\nResults from this host prove nothing.",
    }
}
