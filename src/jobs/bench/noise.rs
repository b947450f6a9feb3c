//! Watches the machine while a benchmark runs, and names what may have disturbed it.

use std::fs;

use super::record::{BenchRecord, Measurement, Overhead, Setup, Time, rounded};
use crate::base::{CpuId, interrupt};
use crate::hardware::host::{Host, Relation, TickRate, Topology, cpu_list};

/// The share of the CPUs' time that others may take without a warning.
const TOLERATED_SHARE: f64 = 0.05;
/// The kernel counts time in hundredths of a second, so a few may be rounding.
const TOLERATED_JIFFIES: u64 = 5;
/// An interval is wide if it spans more than this share of its median, and more than 1 ns.
const WIDE_INTERVAL: f64 = 0.2;

/// A watch on some CPUs.
pub(super) struct NoiseWatch {
    cpus: Vec<CpuId>,
    before: Option<Usage>,
}

impl NoiseWatch {
    pub fn start(cpus: &[CpuId]) -> Self {
        Self { cpus: cpus.to_vec(), before: Usage::now(cpus) }
    }

    pub fn finish<M: Measurement>(
        self,
        overhead: Overhead,
        measurements: Vec<M>,
    ) -> BenchRecord<M> {
        let Self { cpus, before } = self;
        let host = Host::this().clone();
        let mut warnings = setup_warnings(&host, &cpus);
        if let Some((before, after)) = before.zip(Usage::now(&cpus)) {
            warnings.extend(after.warnings_since(before, &cpus));
        }
        warnings.extend(spread_warning(measurements.iter().filter_map(M::time)));
        let interrupted = interrupt::requested();
        let ticks_per_ns = TickRate(rounded(TickRate::of_host().0));
        BenchRecord {
            setup: Setup { host, cpus, ticks_per_ns, overhead, warnings, interrupted },
            measurements,
        }
    }
}

fn setup_warnings(host: &Host, cpus: &[CpuId]) -> Vec<String> {
    let mut warnings = Vec::new();
    if cfg!(debug_assertions) {
        warnings.push("this build has debug checks in its loops; build with --release".to_owned());
    }
    if let Some(hypervisor) = &host.hypervisor {
        warnings.push(format!(
            "this is a virtual machine ({hypervisor}): its CPUs can move and share cores with \
             other guests, and its topology may be invented"
        ));
    }
    if !host.invariant_tsc {
        warnings.push("the time-stamp counter is not invariant, so times may be wrong".to_owned());
    }
    let governor = |cpu: &CpuId| {
        let path = format!("/sys/devices/system/cpu/cpu{cpu}/cpufreq/scaling_governor");
        fs::read_to_string(path).ok().filter(|name| name.trim() != "performance")
    };
    if let Some(name) = cpus.iter().find_map(governor) {
        warnings.push(format!(
            "the `{}` governor varies the clock speed; try `cpupower frequency-set -g performance`",
            name.trim()
        ));
    }
    if let &[a, b] = cpus
        && Topology::of_host().relation(a, b) == Relation::SmtSibling
    {
        warnings.push(format!(
            "CPUs {a} and {b} are SMT siblings, which share caches and split the store buffer; \
             choose separate cores with --cpus"
        ));
    }
    warnings
}

fn spread_warning(times: impl Iterator<Item = Time>) -> Option<String> {
    let is_wide =
        |time: Time| time.high_ns - time.low_ns > (WIDE_INTERVAL * time.median_ns).max(1.0);
    let (all, wide) =
        times.fold((0, 0), |(all, wide), time| (all + 1, wide + u32::from(is_wide(time))));
    (wide * 10 > all).then(|| {
        format!(
            "the machine's speed changed between runs: {wide} of {all} intervals span more than \
             {:.0}% of their median; try a longer --time or other --cpus",
            100.0 * WIDE_INTERVAL
        )
    })
}

/// How some CPUs have spent their time since boot, in jiffies.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Usage {
    total: u64,
    busy: u64,
    /// Taken by the hypervisor.
    stolen: u64,
    /// This process's part of `busy`.
    own: u64,
}

impl Usage {
    fn now(cpus: &[CpuId]) -> Option<Self> {
        let read = |path| fs::read_to_string(path).ok();
        Self::parse(&read("/proc/stat")?, &read("/proc/self/stat")?, cpus)
    }

    /// Reads the formats of `proc_stat(5)` and `proc_pid_stat(5)`.
    fn parse(system: &str, process: &str, cpus: &[CpuId]) -> Option<Self> {
        fn numbers<const N: usize>(text: &str, skip: usize) -> Option<[u64; N]> {
            let fields = text.split_whitespace().skip(skip).take(N).map(|field| field.parse().ok());
            fields.collect::<Option<Vec<_>>>()?.try_into().ok()
        }
        // The command's name, in brackets, may hold spaces.
        let [user, kernel] = numbers(process.rsplit_once(')')?.1, 11)?;
        let mut usage = Self { own: user + kernel, ..Self::default() };
        for cpu in cpus {
            let label = format!("cpu{cpu} ");
            let line = system.lines().find(|line| line.starts_with(&label))?;
            let [user, nice, kernel, idle, iowait, irq, softirq, stolen] = numbers(line, 1)?;
            let busy = user + nice + kernel + irq + softirq;
            usage.total += busy + idle + iowait + stolen;
            usage.busy += busy;
            usage.stolen += stolen;
        }
        Some(usage)
    }

    fn warnings_since(self, before: Self, cpus: &[CpuId]) -> impl Iterator<Item = String> {
        let grown = |field: fn(Self) -> u64| field(self).saturating_sub(field(before));
        let total = grown(|usage| usage.total);
        let others = grown(|usage| usage.busy).saturating_sub(grown(|usage| usage.own));
        let takers = [
            ("other processes", others, "stop them, or choose idle --cpus"),
            ("the hypervisor", grown(|usage| usage.stolen), "try again, or on a dedicated host"),
        ];
        takers.into_iter().filter_map(move |(taker, taken, advice)| {
            let (share, cpus) = (taken as f64 / total as f64, cpu_list(cpus));
            (taken > TOLERATED_JIFFIES && share > TOLERATED_SHARE).then(|| {
                format!("{taker} took {:.0}% of the time of CPU {cpus}; {advice}", 100.0 * share)
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn warnings(cpu1: &str, own: u64) -> Vec<String> {
        let system = format!("cpu  9 9 9 9 9 9 9 9\ncpu10 9 9 9 9 9 9 9 9\ncpu1 {cpu1} 0 0\n");
        let process = format!("7 (a b) c) R 1 7 7 0 -1 4194304 90 0 0 0 {own} 10 0 0 20");
        let usage = Usage::parse(&system, &process, &[CpuId(1)]).unwrap();
        usage.warnings_since(Usage::default(), &[CpuId(1)]).collect()
    }

    #[test]
    fn lost_time_is_blamed_on_whoever_took_it() {
        assert_eq!(warnings("970 0 10 20 0 0 0 0", 960), [""; 0]);
        assert_eq!(
            warnings("700 90 10 0 0 0 0 200", 490),
            [
                "other processes took 30% of the time of CPU 1; stop them, or choose idle --cpus",
                "the hypervisor took 20% of the time of CPU 1; try again, or on a dedicated host"
            ]
        );
    }

    #[test]
    fn wide_intervals_are_reported_unless_they_are_under_a_nanosecond() {
        let steady = [Time::around(100.0, 5.0), Time::around(0.2, 0.2)];
        assert_eq!(spread_warning(steady.into_iter()), None);
        let warning = spread_warning(steady.into_iter().chain([Time::around(100.0, 15.0)]));
        assert!(warning.unwrap().contains("1 of 3 intervals"));
    }
}
