//! Options that several commands share.

use std::collections::HashSet;
use std::time::Duration;

use crate::base::{CpuId, Error, Result, bail};
use crate::check::history::Condition;
use crate::hardware::host::{choose_cpus, parse_cpu_list};
use crate::jobs::judge::Rig;

#[derive(Clone, Debug)]
struct CpuList(Vec<CpuId>);

#[derive(Debug, clap::Args)]
pub(super) struct Cpus {
    /// CPUs to pin threads to, such as 0,1 or 4-7 [default: separate cores, from those allowed]
    #[arg(long, value_name = "LIST", value_parser = |list: &str| parse_cpu_list(list).map(CpuList))]
    cpus: Option<CpuList>,
}

impl Cpus {
    pub fn requested(&self) -> Option<&[CpuId]> {
        self.cpus.as_ref().map(|list| &list.0[..])
    }

    /// The usable CPUs, best first.
    pub fn choose(&self) -> Result<Vec<CpuId>> {
        choose_cpus(self.requested())
    }
}

/// Where a recording's threads run.
#[derive(Debug, clap::Args)]
pub(super) struct Placement {
    #[command(flatten)]
    cpus: Cpus,
    /// How many threads to run, each on a CPU of its own [default: one for each of --cpus, or 2]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(2..))]
    threads: Option<u16>,
    /// Go ahead on a processor that does not report an invariant time-stamp counter
    #[arg(long)]
    trust_clock: bool,
}

impl Placement {
    pub fn rig(&self) -> Result<Rig> {
        let threads = self.threads.map(usize::from).or(self.cpus.requested().map(<[_]>::len));
        Rig::inspect(&self.cpus.choose()?, threads, self.trust_clock)
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct Conditions {
    /// Conditions to check: any of lin, sc, tso, tso-lin and qc
    #[arg(long = "condition", value_name = "LIST", default_value = "tso", value_delimiter = ',')]
    conditions: Vec<Condition>,
}

impl Conditions {
    /// In the order given, each once.
    pub fn chosen(&self) -> Vec<Condition> {
        let mut seen = HashSet::new();
        self.conditions.iter().copied().filter(|&condition| seen.insert(condition)).collect()
    }
}

/// Parses a number of bytes such as `512M` or `2GiB`, in powers of 1024.
pub(super) fn size(text: &str) -> Result<usize> {
    let upper = text.to_ascii_uppercase();
    let number = upper.trim_end_matches(char::is_alphabetic);
    let unit = upper[number.len()..].trim_end_matches("IB").trim_end_matches('B');
    let power = ["", "K", "M", "G", "T"].iter().position(|&known| known == unit);
    match (number.trim().parse::<f64>(), power) {
        (Ok(number), Some(power)) if number > 0.0 => {
            Ok((number * 1024f64.powi(power as i32)) as usize)
        }
        _ => bail!("write a size such as 512M or 8G"),
    }
}

/// Parses a positive time such as `2s`, `500ms` or `1h 30m`. A bare number is seconds.
pub(super) fn duration(text: &str) -> Result<Duration> {
    const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);
    let parsed = match text.parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    };
    let time = parsed.ok_or_else(|| Error::new("write a time such as 500ms, 2s or 1h"))?;
    if time.is_zero() || time > YEAR {
        bail!("the time must be more than zero and at most a year");
    }
    Ok(time)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_powers_of_1024() {
        assert_eq!(
            ["7", "2k", "1.5MB", "1GiB"].map(size),
            [Ok(7), Ok(2048), Ok(3 << 19), Ok(1 << 30)]
        );
        assert!(["", "0", "G", "1X", "-1M"].iter().all(|text| size(text).is_err()));
    }

    #[test]
    fn times_take_units_or_mean_seconds() {
        for text in ["1500ms", "1.5s", "1.5", "1s 500ms"] {
            assert_eq!(duration(text), Ok(Duration::from_millis(1500)), "{text}");
        }
        for text in ["", "0", "0s", "-1", "nan", "inf", "soon", "1e18"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
