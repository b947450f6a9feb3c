//! The results summed up by host and by subject.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::odd::{self, Oddity};
use super::results::{HostKey, Machine, key};
use super::words::name;
use super::{Counts, Results, Subject, Verdict};
use crate::hardware::host::Host;

pub(crate) struct Fleet<'a> {
    pub(super) results: &'a Results,
    /// The odd ones first, and then the gravest.
    pub(super) rows: Vec<Row<'a>>,
    pub(super) subjects: BTreeMap<&'a Subject, Counts>,
    pub(super) total: Counts,
    row_of: BTreeMap<HostKey, usize>,
}

/// One host.
pub(super) struct Row<'a> {
    pub machine: &'a Machine,
    pub subjects: &'a BTreeMap<Subject, Counts>,
    pub total: Counts,
    /// The gravest first.
    pub oddities: Vec<Oddity<'a>>,
}

impl<'a> Fleet<'a> {
    pub fn of(results: &'a Results) -> Self {
        let mut rows = Vec::from_iter(results.machines.values().map(Row::of));
        odd::mark(&mut rows, results);
        rows.sort_by_key(|row| {
            Reverse((row.oddities.first().map(|oddity| oddity.verdict), row.total.verdict))
        });
        let mut subjects = BTreeMap::<_, Counts>::new();
        for (subject, counts) in rows.iter().flat_map(|row| row.subjects) {
            subjects.entry(subject).or_default().add(counts);
        }
        let total = Counts::sum(subjects.values());
        let row_of = index(&rows);
        Self { results, rows, subjects, total, row_of }
    }

    /// The verdict on what could be read. A gap in the results, such as a missing shard, leaves
    /// them inconclusive at best.
    pub fn verdict(&self) -> Verdict {
        match self.results.sources.gaps[..] {
            [] => self.total.verdict,
            _ => self.total.verdict.max(Verdict::Inconclusive),
        }
    }

    /// The rows that are machines.
    pub(super) fn hosts(&self) -> impl Iterator<Item = &Row<'a>> {
        self.rows.iter().filter(|row| row.machine.host.is_some())
    }

    /// A host's place in `rows`.
    pub(super) fn row_of(&self, host: Option<&Host>) -> Option<usize> {
        self.row_of.get(&key(host)).copied()
    }

    /// Every subject, the gravest first.
    pub(super) fn gravest_subjects(&self) -> Vec<(&'a Subject, &Counts)> {
        let mut subjects = Vec::from_iter(self.subjects.iter().map(|(&key, sum)| (key, sum)));
        subjects.sort_by_key(|(_, counts)| Reverse(counts.verdict));
        subjects
    }
}

/// Each host's place in `rows`.
pub(super) fn index(rows: &[Row<'_>]) -> BTreeMap<HostKey, usize> {
    rows.iter().map(|row| key(row.machine.host.as_ref())).zip(0..).collect()
}

impl<'a> Row<'a> {
    fn of(machine: &'a Machine) -> Self {
        let subjects = &machine.subjects;
        Self { machine, total: Counts::sum(subjects.values()), subjects, oddities: Vec::new() }
    }

    pub fn name(&self) -> String {
        self.machine.host.as_ref().map_or_else(|| "no host".to_owned(), |host| name(&host.name))
    }

    /// The processor, the hypervisor and the kernel.
    pub fn description(&self) -> String {
        self.machine.host.as_ref().map_or_else(String::new, |host| {
            let guest = host.hypervisor.as_ref().map(|name| format!(" under {name}"));
            name(&format!("{}{}, Linux {}", host.processor, guest.unwrap_or_default(), host.kernel))
        })
    }

    pub fn is_odd_in(&self, subject: &Subject) -> bool {
        self.oddities.iter().any(|oddity| oddity.subject == Some(subject))
    }
}
