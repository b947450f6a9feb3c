//! What changed since the baseline.

use super::interval;
use crate::jobs::bench::baseline::Compared;
use crate::jobs::bench::{Measurement, Setup, figure};
use crate::output::text::table;

pub(super) fn tables<M: Measurement>(rows: &[Compared<'_, M>], baseline: &Setup) -> Vec<String> {
    let compared = rows
        .iter()
        .filter_map(|row| Some((row.measurement.name(), row.measurement.time()?, row.change?)));
    let (changed, same): (Vec<_>, Vec<_>) = compared.partition(|(.., change)| change.exceeds_noise);
    let shared = changed.len() + same.len();
    let mut summary = format!("Baseline: {}\n", baseline.machine());
    summary.extend(baseline.warnings.iter().map(|warning| format!("It warned: {warning}\n")));
    summary +=
        &format!("Differences that exceed the noise: {} of {shared} compared.", changed.len());
    if shared < rows.len() {
        summary += &format!(" Not timed in both runs: {}.", rows.len() - shared);
    }
    if changed.is_empty() {
        return vec![summary];
    }
    let lines = changed.into_iter().map(|(name, time, change)| {
        let (old, new) = (change.baseline_ns, time.median_ns);
        let direction = if new > old { "slower" } else { "faster" };
        let size = match old {
            0.0 => format!("+{} ns", figure(new)),
            _ => format!("{:+.0}%", 100.0 * (new / old - 1.0)),
        };
        vec![name, figure(old), figure(new), interval(time), size, direction.to_owned()]
    });
    vec![summary, table(&["measurement", ">baseline ns", ">ns", ">interval", ">change", ""], lines)]
}
