//! Which CPUs to run on.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use super::{Topology, on_cpus};
use crate::base::{CpuId, Error, Result, bail};

/// The most CPUs that a list may name. It is the largest `NR_CPUS` that x86-64 Linux builds with.
const MAX_CPUS: usize = 8192;

/// The CPUs that the process may use by default. The list is the calling thread's mask, so it is
/// read once, before any pinning. Isolated CPUs are not in it, but can be asked for by number.
pub(crate) fn allowed_cpus() -> &'static [CpuId] {
    static ALLOWED: OnceLock<Vec<CpuId>> = OnceLock::new();
    ALLOWED.get_or_init(|| {
        let cores = core_affinity::get_core_ids().unwrap_or_default();
        cores.iter().map(|core| CpuId(core.id as u32)).collect()
    })
}

/// The CPUs to choose threads' places from, best first: those `requested`, each tried by pinning
/// to it, or else all allowed ones, with separate cores ahead of SMT siblings.
pub(crate) fn choose_cpus(requested: Option<&[CpuId]>) -> Result<Vec<CpuId>> {
    let Some(requested) = requested else {
        if allowed_cpus().is_empty() {
            bail!("cannot read this process's CPU affinity; name the CPUs with --cpus");
        }
        return Ok(Topology::of_host().spread(allowed_cpus()));
    };
    let mut seen = BTreeSet::new();
    for &cpu in requested {
        if !seen.insert(cpu) {
            bail!(
                "CPU {cpu} is listed twice; threads on one CPU share a store buffer and never \
                 run at once, so give each its own"
            );
        }
        on_cpus(&[cpu], |_, _| ())?;
    }
    Ok(requested.to_vec())
}

/// Parses the kernel's list syntax, such as `0,2,4-7`, keeping order and repeats.
pub(crate) fn parse_cpu_list(list: &str) -> Result<Vec<CpuId>> {
    let number = |text: &str| {
        text.trim().parse::<u32>().map_err(|_| {
            Error::new(format_args!("`{text}` is not a CPU number; write a list such as 0,2,4-7"))
        })
    };
    let mut cpus = Vec::new();
    for part in list.trim().split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let (first, last) = (number(first)?, number(last)?);
        if first > last {
            bail!("the range `{part}` runs backwards");
        }
        if cpus.len() + (last - first) as usize >= MAX_CPUS {
            bail!("the list names more than {MAX_CPUS} CPUs");
        }
        cpus.extend((first..=last).map(CpuId));
    }
    Ok(cpus)
}

/// Writes CPUs in the list syntax, with runs of three or more as ranges.
pub(crate) fn cpu_list(cpus: &[CpuId]) -> String {
    let runs = cpus.chunk_by(|a, b| a.0.checked_add(1) == Some(b.0)).map(|run| match run {
        [first, _, .., last] => format!("{first}-{last}"),
        _ => run.iter().map(CpuId::to_string).collect::<Vec<_>>().join(","),
    });
    runs.collect::<Vec<_>>().join(",")
}

/// Each two of `cpus` once, in the list's order.
#[cfg(feature = "cli")]
pub(crate) fn cpu_pairs(cpus: &[CpuId]) -> impl Iterator<Item = [CpuId; 2]> {
    cpus.iter().enumerate().flat_map(|(at, &a)| cpus[at + 1..].iter().map(move |&b| [a, b]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_round_trip() {
        let cpus = parse_cpu_list("8, 0-1,4-6\n").unwrap();
        assert_eq!(cpus, [8, 0, 1, 4, 5, 6].map(CpuId));
        assert_eq!(cpu_list(&cpus), "8,0,1,4-6");
    }

    #[test]
    fn bad_lists_are_refused() {
        for list in ["", "a", "1,", "-1", "3-1", "0-4000000000"] {
            assert!(parse_cpu_list(list).is_err(), "{list}");
        }
    }
}
