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
    let fails = records.iter().any(|record| record.health == Health::Fail);
    text + if fails {
        "\nResults from this host prove nothing."
    } else {
        "\nThis host can be trusted."
    }
}
