//! A soak's results for people, and for JUnit.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::base::text::{counted, grouped, printable, wrapped};
use crate::base::{CpuId, Verdict};
use crate::hardware::host::cpu_list;
use crate::jobs::soak::{
    Counts, Findings, Fleet, Kind, Lapse, Machine, Schedule, Settings, Violation, Workload,
};
use crate::output::junit::Case;
use crate::output::terminal as output;

/// A list in a sentence stops after this many.
const MOST_LISTED: usize = 8;

const NO_GOOD_TIME: &str = "all its time was blind or void";
const NOTHING_RAN: &str = "nothing ran";

/// Says on stderr what is about to happen.
pub(super) fn announce(schedule: &Schedule, cpus: &[CpuId], settings: &Settings, time: Duration) {
    let mut cpus = cpus.to_vec();
    cpus.sort_unstable();
    let (list, workloads) = (cpu_list(&cpus), schedule.workloads().len());
    if time.is_zero() {
        let time = duration(settings.time.into());
        return output::warn(format_args!("this soak has had its {time}; raise --time to go on"));
    }
    if cpus.len() < 2 {
        return output::warn(format_args!(
            "inconclusive: there is only one CPU to run on ({list}), and a race needs two; give \
             the process another, or name two with --cpus"
        ));
    }
    if !schedule.left_out.is_empty() {
        let names = listed(schedule.left_out.iter().map(|it| printable(&it.name).into_owned()));
        output::warn(format_args!("left out, for want of more than {} CPUs: {names}", cpus.len()));
    }
    if workloads > 0 {
        output::note(format_args!(
            "Soaking CPUs {list} for {} with {}: shard {}, seed {}",
            duration(time),
            counted(workloads as u64, "workload"),
            settings.shard,
            settings.seed
        ));
    }
}

pub(super) fn warn_of_missing_shards(fleet: &Fleet) {
    if fleet.missing_shards().next().is_some() {
        let missing = listed(fleet.missing_shards().map(String::from));
        output::warn(format_args!("these shards are not among the results: {missing}"));
    }
}

pub(super) fn text(fleet: &Fleet) -> String {
    let mut sections = Vec::new();
    if fleet.total().stretches > 0 {
        sections.push(table("workload", fleet, |findings| findings.totals_by(|it, _| it), label));
        let by_class = |findings: &Findings| findings.totals_by(|_, it| (it.cpus.len(), it.class));
        let class = |(width, class)| format!("{width} CPUs, {class}");
        sections.push(table("placement", fleet, by_class, class));
    }
    if fleet.machines.len() > 1 {
        let row = |it: &Machine| (it.host.name.clone(), it.findings.outcome(), it.findings.total());
        sections.push(rows("host", fleet.machines.iter().map(row)));
    }
    let lapses: Vec<_> = lapses(fleet).map(|lapse| wrapped(&lapse, "  ")).collect();
    if !lapses.is_empty() {
        sections.push(format!("Time that does not count:\n\n{}", lapses.join("\n")));
    }
    for machine in &fleet.machines {
        sections.extend(machine.findings.violations.iter().map(|it| violation(machine, it)));
    }
    sections.push(verdict(fleet));
    sections.join("\n\n")
}

/// A row for each key, summed over the hosts, with the gravest of their verdicts.
fn table<'a, K: Ord>(
    heading: &str,
    fleet: &'a Fleet,
    totals: impl Fn(&'a Findings) -> BTreeMap<K, Counts>,
    label: impl Fn(K) -> String,
) -> String {
    let mut sums = BTreeMap::<K, (Verdict, Counts)>::new();
    for (key, counts) in fleet.machines.iter().flat_map(|machine| totals(&machine.findings)) {
        let (outcome, sum) = sums.entry(key).or_insert((Verdict::Ok, Counts::default()));
        *outcome = std::cmp::max_by_key(*outcome, counts.outcome(), |&it| it);
        *sum += &counts;
    }
    rows(heading, sums.into_iter().map(|(key, (outcome, sum))| (label(key), outcome, sum)))
}

fn rows(heading: &str, rows: impl Iterator<Item = (String, Verdict, Counts)>) -> String {
    let numbers = [">operations", ">anomalies", ">violations", ">good s", ">blind s", ">void s"];
    let row = |(label, outcome, counts): (String, Verdict, Counts)| {
        let mut row = vec![printable(&label).into_owned(), outcome.to_string()];
        row.extend([counts.operations, counts.anomalies, counts.violations].map(grouped));
        row.extend(
            [counts.good, counts.blind, counts.void].map(|it| format!("{:.2}", it.seconds())),
        );
        row
    };
    crate::output::text::table(&[&[heading, "verdict"], &numbers[..]].concat(), rows.map(row))
}

fn label(workload: &Workload) -> String {
    match workload.kind {
        Kind::Subject => workload.name.clone(),
        Kind::Litmus => format!("litmus {}", workload.name),
    }
}

/// A sentence for each cause of lost time, the costliest first.
pub(super) fn lapses(fleet: &Fleet) -> impl Iterator<Item = String> {
    let mut all = Findings::default();
    let lapses = fleet.machines.iter().flat_map(|machine| &machine.findings.lapses);
    lapses.for_each(|lapse| all.add_lapse(lapse.clone()));
    all.lapses.sort_by_key(|lapse| std::cmp::Reverse(lapse.time));
    all.lapses.into_iter().map(|Lapse { loss, cause, time }| {
        format!("{:.2} s {loss}: {}", time.seconds(), printable(&cause))
    })
}

fn violation(machine: &Machine, violation: &Violation) -> String {
    let Violation { workload, signature, count, place, seed, explanation, recording, .. } =
        violation;
    let failing = machine
        .findings
        .cells
        .iter()
        .filter(|((it, _), counts)| it == workload && counts.violations > 0);
    let sets: Vec<_> = failing.map(|((_, place), _)| cpu_list(&place.cpus)).collect();
    let again = match count {
        ..=1 => String::new(),
        _ => format!(", and {} since", counted(count - 1, "time")),
    };
    let mut lines = vec![
        format!("{} on {}: {signature}", label(workload), machine.host.name),
        format!(
            "Seen on CPUs {} ({}) with seed {seed}{again}:",
            cpu_list(&place.cpus),
            place.class
        ),
        String::new(),
    ];
    lines.extend(explanation.lines().map(String::from).chain([String::new()]));
    if sets.len() > 1 {
        let sets = listed(sets.iter().map(|set| format!("[{set}]")));
        lines.push(format!("  The workload failed on CPUs {sets}."));
    }
    lines.push(match recording {
        Some(path) => format!("  Saved {}", path.display()),
        None => "  Its recording is missing.".to_owned(),
    });
    lines.iter().map(|line| printable(line)).collect::<Vec<_>>().join("\n")
}

fn verdict(fleet: &Fleet) -> String {
    let (total, outcome, machines) = (fleet.total(), fleet.outcome(), &fleet.machines[..]);
    let distinct: usize = machines.iter().map(|it| it.findings.violations.len()).sum();
    let finding = match outcome {
        Verdict::Violation => counted(distinct as u64, "distinct violation"),
        Verdict::Ok => "no violation".to_owned(),
        Verdict::Inconclusive if total.stretches == 0 => NOTHING_RAN.to_owned(),
        Verdict::Inconclusive => {
            "no violation, but a workload or a host had no good time".to_owned()
        }
    };
    let place = match machines {
        [only] => format!("{} ({})", only.host.name, only.host.processor),
        _ => counted(machines.len() as u64, "host"),
    };
    let time = duration(machines.iter().map(|machine| Duration::from(machine.elapsed)).sum());
    // Rounded down, so that 100% means all of it.
    let good = u128::from(total.good.0) * 100 / u128::from(total.time().0.max(1));
    let operations = counted(total.operations, "operation");
    let place = printable(&place);
    format!("{operations} in {time} on {place}\n{outcome}: {finding}; {good}% of the time was good")
}

/// One for each host and workload.
pub(super) fn cases(fleet: &Fleet) -> Vec<Case> {
    let mut cases = Vec::new();
    for machine @ Machine { host, findings, .. } in &fleet.machines {
        if findings.cells.is_empty() {
            cases.push(skipped(&host.name, NOTHING_RAN));
        }
        for (workload, counts) in findings.totals_by(|workload, _| workload) {
            let violations = findings.violations.iter().filter(|it| it.workload == *workload);
            let signatures: Vec<_> = violations.clone().map(|it| &*it.signature).collect();
            let details: Vec<_> = violations.map(|it| violation(machine, it)).collect();
            cases.push(Case {
                name: match fleet.machines.len() {
                    1 => label(workload),
                    _ => format!("{}: {}", host.name, label(workload)),
                },
                verdict: Some(counts.outcome()),
                time: counts.time().into(),
                message: match counts.outcome() {
                    Verdict::Inconclusive => NO_GOOD_TIME.to_owned(),
                    _ => signatures.join("; "),
                },
                detail: details.join("\n\n"),
            });
        }
    }
    cases
}

pub(super) fn no_turn(workload: &Workload) -> Case {
    skipped(&label(workload), "it has not had a turn")
}

fn skipped(name: &str, reason: &str) -> Case {
    Case {
        name: name.to_owned(),
        verdict: Some(Verdict::Inconclusive),
        time: Duration::ZERO,
        message: reason.to_owned(),
        detail: String::new(),
    }
}

/// As `7h 59m 3s`, or `250ms` if it is less than a second.
pub(super) fn duration(time: Duration) -> String {
    let rounded = match time.as_secs() {
        0 => Duration::from_millis(time.as_millis() as u64),
        seconds => Duration::from_secs(seconds),
    };
    humantime::format_duration(rounded).to_string()
}

fn listed(mut items: impl Iterator<Item = String>) -> String {
    let some = items.by_ref().take(MOST_LISTED).collect::<Vec<_>>().join(", ");
    if items.next().is_some() { some + " and more" } else { some }
}
