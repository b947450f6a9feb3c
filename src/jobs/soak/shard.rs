//! Soaks that share out the seeds.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::base::{Error, Result, bail};

/// One of several soaks that share out the seeds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Shard {
    count: NonZeroU32,
    /// From 1 to `count`.
    number: u32,
}

impl Default for Shard {
    fn default() -> Self {
        Self { number: 1, count: NonZeroU32::MIN }
    }
}

impl Shard {
    pub fn new(number: u32, count: u32) -> Result<Self> {
        match NonZeroU32::new(count) {
            Some(count) if (1..=count.get()).contains(&number) => Ok(Self { number, count }),
            _ => bail!("there is no shard {number} of {count}: I/N needs I from 1 to N"),
        }
    }

    pub fn number(self) -> u32 {
        self.number
    }

    pub fn count(self) -> u32 {
        self.count.get()
    }

    /// The shard of a task in a Slurm workload array, or `None` outside one. `variable` reads the
    /// environment. An array with gaps, such as `1,2,9`, has shards that no task runs.
    pub fn of_slurm_task(variable: impl Fn(&str) -> Option<String>) -> Result<Option<Self>> {
        let read = |part: &str| {
            let name = format!("SLURM_ARRAY_TASK_{part}");
            let parse = |text: String| {
                text.trim().parse::<u32>().map_err(|_| {
                    Error::new(format_args!("{name} is `{text}`, not a number; give --shard I/N"))
                })
            };
            variable(&name).map(parse).transpose()
        };
        let Some(id) = read("ID")? else { return Ok(None) };
        let step = read("STEP")?.unwrap_or(1).max(1);
        match (read("MIN")?, read("MAX")?) {
            (Some(min), Some(max)) if (min..=max).contains(&id) => {
                let place = |id: u32| ((id - min) / step).saturating_add(1);
                Self::new(place(id), place(max)).map(Some)
            }
            _ => bail!(
                "SLURM_ARRAY_TASK_ID is {id}, but SLURM_ARRAY_TASK_MIN and SLURM_ARRAY_TASK_MAX \
                 give no range around it; give --shard I/N"
            ),
        }
    }
}

impl FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let numbers = text.split_once('/').and_then(|(i, n)| i.parse().ok().zip(n.parse().ok()));
        let Some((number, count)) = numbers else { bail!("write a shard as I/N, such as 3/8") };
        Self::new(number, count)
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.number, self.count)
    }
}

impl TryFrom<String> for Shard {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Shard> for String {
    fn from(shard: Shard) -> Self {
        shard.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slurm(values: [&str; 4]) -> Result<Option<String>> {
        let variable = |name: &str| {
            let at = ["_ID", "_MIN", "_MAX", "_STEP"].iter().position(|end| name.ends_with(end))?;
            Some(values[at].to_owned()).filter(|value| !value.is_empty())
        };
        Ok(Shard::of_slurm_task(variable)?.map(String::from))
    }

    #[test]
    fn shards_count_from_one() {
        assert_eq!("3/8".parse::<Shard>().unwrap().to_string(), "3/8");
        for text in ["", "3", "0/8", "9/8", "1/0", "-1/2", "1/2/3", "a/b"] {
            assert!(text.parse::<Shard>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_slurm_array_may_start_anywhere_and_take_steps() {
        assert_eq!(slurm(["", "", "", ""]), Ok(None));
        assert_eq!(slurm(["0", "0", "3", "1"]), Ok(Some("1/4".into())));
        assert_eq!(slurm(["4", "1", "4", ""]), Ok(Some("4/4".into())));
        assert_eq!(slurm(["15", "10", "30", "5"]), Ok(Some("2/5".into())));
        for values in [["x", "0", "3", "1"], ["2", "", "", ""], ["9", "0", "3", "1"]] {
            assert!(slurm(values).unwrap_err().to_string().contains("--shard"));
        }
    }
}
