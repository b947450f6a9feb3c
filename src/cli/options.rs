//! Options that several commands share.

use std::time::Duration;

use crate::error::{Error, Result, bail};
use crate::host::{choose_cpus, parse_cpu_list};
use crate::units::CpuId;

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
    fn times_take_units_or_mean_seconds() {
        for text in ["1500ms", "1.5s", "1.5", "1s 500ms"] {
            assert_eq!(duration(text), Ok(Duration::from_millis(1500)), "{text}");
        }
        for text in ["", "0", "0s", "-1", "nan", "inf", "soon", "1e18"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
