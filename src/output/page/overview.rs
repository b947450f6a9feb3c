//! The results summed up by host and by subject.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::outliers::{self, Outlier};
use super::words::name;
use crate::base::ColdSort;
use crate::hardware::host::Host;
use crate::jobs::record::{Counts, Topic};
use crate::jobs::report::{HostKey, HostResults, Results, host_key};

pub(super) struct Overview<'a> {
    pub results: &'a Results,
    /// Those that stand out first, and then the gravest.
    pub rows: Vec<HostRow<'a>>,
    pub subjects: BTreeMap<&'a Topic, Counts>,
    pub total: Counts,
    row_of: BTreeMap<HostKey, usize>,
}

/// One host.
pub(super) struct HostRow<'a> {
    pub results: &'a HostResults,
    pub subjects: &'a BTreeMap<Topic, Counts>,
    pub total: Counts,
    /// The gravest first.
    pub outliers: Vec<Outlier<'a>>,
}

impl<'a> Overview<'a> {
    pub fn of(results: &'a Results) -> Self {
        let mut rows = Vec::from_iter(results.hosts.values().map(HostRow::of));
        outliers::mark(&mut rows, results);
        rows.cold_sort_by_key(|row| {
            Reverse((row.outliers.first().map(|outlier| outlier.verdict), row.total.verdict))
        });
        let mut subjects = BTreeMap::<_, Counts>::new();
        for (subject, counts) in rows.iter().flat_map(|row| row.subjects) {
            subjects.entry(subject).or_default().add(counts);
        }
        let total = Counts::sum(subjects.values());
        let row_of = index(&rows);
        Self { results, rows, subjects, total, row_of }
    }

    /// The rows that are machines.
    pub fn hosts(&self) -> impl Iterator<Item = &HostRow<'a>> {
        self.rows.iter().filter(|row| row.results.host.is_some())
    }

    /// A host's place in `rows`.
    pub fn row_of(&self, host: Option<&Host>) -> Option<usize> {
        self.row_of.get(&host_key(host)).copied()
    }

    /// Every subject, the gravest first.
    pub fn gravest_subjects(&self) -> Vec<(&'a Topic, &Counts)> {
        let mut subjects = Vec::from_iter(self.subjects.iter().map(|(&key, sum)| (key, sum)));
        subjects.cold_sort_by_key(|(_, counts)| Reverse(counts.verdict));
        subjects
    }
}

/// Each host's place in `rows`.
pub(super) fn index(rows: &[HostRow<'_>]) -> BTreeMap<HostKey, usize> {
    rows.iter().map(|row| host_key(row.results.host.as_ref())).zip(0..).collect()
}

impl<'a> HostRow<'a> {
    fn of(results: &'a HostResults) -> Self {
        let subjects = &results.topics;
        Self { results, total: Counts::sum(subjects.values()), subjects, outliers: Vec::new() }
    }

    pub fn name(&self) -> String {
        self.results.host.as_ref().map_or_else(|| "no host".to_owned(), |host| name(&host.name))
    }

    /// The processor, the hypervisor and the kernel.
    pub fn description(&self) -> String {
        self.results.host.as_ref().map_or_else(String::new, |host| {
            let guest = host.hypervisor.as_ref().map(|name| format!(" under {name}"));
            name(&format!("{}{}, Linux {}", host.processor, guest.unwrap_or_default(), host.kernel))
        })
    }

    pub fn stands_out_in(&self, subject: &Topic) -> bool {
        self.outliers.iter().any(|outlier| outlier.subject == Some(subject))
    }
}
