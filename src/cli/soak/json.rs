//! A soak's results for programs.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::Serialize;

use crate::base::CpuId;
use crate::hardware::host::Host;
use crate::jobs::soak::{Class, Counts, Fleet, Kind, Machine, Place, Violation, Workload};

/// One workload on one host.
#[derive(Serialize)]
pub(super) struct Line<'a> {
    workload: &'a str,
    kind: Kind,
    verdict: String,
    #[serde(flatten)]
    totals: Totals,
    host: &'a Host,
    /// Pairs of a bucket's highest value and its count.
    staleness: Vec<(u64, u64)>,
    placements: Vec<Placement<'a>>,
    distinct_violations: Vec<Distinct<'a>>,
}

#[derive(Serialize)]
struct Totals {
    operations: u64,
    rounds: u64,
    anomalies: u64,
    violations: u64,
    stretches: u64,
    good_seconds: f64,
    blind_seconds: f64,
    void_seconds: f64,
}

#[derive(Serialize)]
struct Placement<'a> {
    cpus: &'a [CpuId],
    class: Class,
    #[serde(flatten)]
    totals: Totals,
}

#[derive(Serialize)]
struct Distinct<'a> {
    signature: &'a str,
    count: u64,
    cpus: &'a [CpuId],
    seed: u64,
    recording: Option<Cow<'a, str>>,
}

pub(super) fn lines(fleet: &Fleet) -> impl Iterator<Item = Line<'_>> {
    fleet.machines.iter().flat_map(|machine| {
        let mut workloads = BTreeMap::<_, Vec<_>>::new();
        for ((workload, place), counts) in &machine.findings.cells {
            workloads.entry(workload).or_default().push((place, counts));
        }
        workloads.into_iter().map(|(workload, cells)| Line::new(machine, workload, &cells))
    })
}

impl<'a> Line<'a> {
    fn new(machine: &'a Machine, workload: &'a Workload, cells: &[(&'a Place, &Counts)]) -> Self {
        let total: Counts = cells.iter().map(|&(_, counts)| counts).sum();
        let placement = |&(place, counts): &(&'a Place, &Counts)| Placement {
            cpus: &place.cpus,
            class: place.class,
            totals: counts.into(),
        };
        let violations = machine.findings.violations.iter().filter(|it| it.workload == *workload);
        Self {
            workload: &workload.name,
            kind: workload.kind,
            verdict: total.outcome().to_string(),
            totals: (&total).into(),
            host: &machine.host,
            staleness: total.staleness.into_iter().collect(),
            placements: cells.iter().map(placement).collect(),
            distinct_violations: violations.map(Distinct::from).collect(),
        }
    }
}

impl From<&Counts> for Totals {
    fn from(counts: &Counts) -> Self {
        Self {
            operations: counts.operations,
            rounds: counts.rounds,
            anomalies: counts.anomalies,
            violations: counts.violations,
            stretches: counts.stretches,
            good_seconds: counts.good.seconds(),
            blind_seconds: counts.blind.seconds(),
            void_seconds: counts.void.seconds(),
        }
    }
}

impl<'a> From<&'a Violation> for Distinct<'a> {
    fn from(violation: &'a Violation) -> Self {
        Self {
            signature: &violation.signature,
            count: violation.count,
            cpus: &violation.place.cpus,
            seed: violation.seed,
            recording: violation.recording.as_ref().map(|path| path.to_string_lossy()),
        }
    }
}
