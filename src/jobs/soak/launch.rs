//! What one launch of the command added to a soak, and its file. `docs/soak.md` gives the layout.

use std::borrow::Cow;
use std::collections::HashSet;
use std::io::{self, Read, Write};
use std::path::{Component, Path};
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::folder::VIOLATIONS;
use super::{
    CpuSet, DistinctViolation, LostTime, Micros, SoakCounts, SoakSettings, Totals, Workload,
    WorkloadId,
};
use crate::base::input::{self, Lines};
use crate::base::{Error, Result, bail};
use crate::hardware::host::{Host, TickRate};

/// Version 1 has no `planned` lines.
const VERSION: u32 = 2;
pub(super) const EXTENSION: &str = "soak";

/// Only its own process ever writes a launch, and only adds to it. So of two launches with one `id`, the
/// one with more `waves` holds all that the other does, however folders are copied and resumed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Launch {
    /// Random.
    pub id: String,
    /// Its place among the launches of its folder, from 1.
    pub number: u32,
    /// The release that ran it.
    pub tsotrace: String,
    pub host: Host,
    pub ticks_per_ns: TickRate,
    pub settings: SoakSettings,
    /// In seconds since 1970.
    pub started_at: u64,
    /// The waves of stretches that it has run.
    pub waves: u64,
    pub elapsed: Micros,
    #[serde(skip)]
    pub totals: Totals,
}

#[derive(Serialize, Deserialize)]
struct Header {
    tsotrace_soak: u32,
}

/// Any line after the header.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Line<'a> {
    #[serde(rename = "leg")]
    Launch(Box<Cow<'a, Launch>>),
    Planned(Cow<'a, WorkloadId>),
    Cell {
        workload: Cow<'a, WorkloadId>,
        place: Cow<'a, CpuSet>,
        counts: Cow<'a, SoakCounts>,
    },
    Violation(Cow<'a, DistinctViolation>),
    #[serde(rename = "lapse")]
    Lost(Cow<'a, LostTime>),
    /// Of all earlier lines, without their endings.
    Crc32(u32),
}

impl Launch {
    /// A first launch that has done nothing yet.
    pub(super) fn new(host: Host, ticks_per_ns: TickRate, settings: SoakSettings) -> Self {
        Self {
            id: random_id(),
            number: 1,
            tsotrace: env!("CARGO_PKG_VERSION").to_owned(),
            host,
            ticks_per_ns,
            settings,
            started_at: unix_time(),
            waves: 0,
            elapsed: Micros(0),
            totals: Totals::default(),
        }
    }

    /// Reads a file, whose recordings are in the folder beside it.
    pub fn open(file: &Path) -> Result<Self> {
        Ok(Self::stored(file)?.with_paths(file.parent().unwrap_or(file)))
    }

    pub(super) fn stored(file: &Path) -> Result<Self> {
        input::open(file).and_then(Self::read).map_err(|error| error.in_file(file.display()))
    }

    /// Turns the names of recordings into paths, where the files are there.
    pub(super) fn with_paths(mut self, folder: &Path) -> Self {
        for violation in &mut self.totals.violations {
            let path = violation.recording.take().map(|name| folder.join(VIOLATIONS).join(name));
            violation.recording = path.filter(|path| path.is_file());
        }
        self
    }

    pub(super) fn file_name(&self) -> String {
        format!("{:03}-{}.{EXTENSION}", self.number, self.id)
    }

    pub(super) fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let Totals { planned, cells, violations, lost } = &self.totals;
        let cells = cells.iter().map(|((workload, place), counts)| Line::Cell {
            workload: Cow::Borrowed(workload),
            place: Cow::Borrowed(place),
            counts: Cow::Borrowed(counts),
        });
        let records = std::iter::once(Line::Launch(Box::new(Cow::Borrowed(self))))
            .chain(planned.iter().map(Cow::Borrowed).map(Line::Planned))
            .chain(violations.iter().map(Cow::Borrowed).map(Line::Violation))
            .chain(lost.iter().map(Cow::Borrowed).map(Line::Lost))
            .chain(cells);
        let header = serde_json::to_string(&Header { tsotrace_soak: VERSION });
        let mut sum = crc32fast::Hasher::new();
        for line in std::iter::once(header).chain(records.map(|it| serde_json::to_string(&it))) {
            let line = line?;
            sum.update(line.as_bytes());
            writeln!(out, "{line}")?;
        }
        writeln!(out, "{}", serde_json::to_string(&Line::Crc32(sum.finalize()))?)
    }

    pub(super) fn read(file: impl Read) -> Result<Self> {
        let mut lines = Lines::new(file)?;
        let mut parser = Parser::default();
        while let Some(line) = lines.next_line()? {
            parser.take(line.text.trim()).map_err(|error| error.at_line(line.number))?;
        }
        match parser.stage {
            Stage::Verified(launch) => launch.with_plan(),
            _ => bail!("the file is truncated: it ends before its checksum; copy it again"),
        }
    }

    /// Works out what a launch of version 1 was to run, unless it went all round its workloads.
    fn with_plan(mut self) -> Result<Self> {
        let Self { totals, settings, waves, .. } = &mut self;
        let reached = HashSet::<_>::from_iter(totals.cells.keys().map(|(it, _)| it)).len() as u64;
        let went_round = *waves > reached || totals.cells.values().any(|it| it.stretches > 1);
        // With one CPU nothing is planned and nothing runs, which is reported as such.
        if totals.planned.is_empty() && reached > 0 && !went_round {
            let widest = totals.cells.keys().map(|(_, place)| place.cpus.len()).fold(2, usize::max);
            let is_asked = |it: &WorkloadId| {
                settings.workloads.contains(&it.name) || settings.workloads.is_empty()
            };
            let workloads = Workload::defaults()?.into_iter();
            let fitting = workloads.filter(|workload| workload.widths(widest)[0] <= widest);
            totals.planned.extend(fitting.map(|workload| workload.id()).filter(is_asked));
        }
        Ok(self)
    }
}

#[derive(Default)]
struct Parser {
    stage: Stage,
    sum: crc32fast::Hasher,
}

#[derive(Default)]
enum Stage {
    #[default]
    Start,
    AfterHeader,
    Within(Launch),
    Verified(Launch),
}

impl Parser {
    fn take(&mut self, line: &str) -> Result<()> {
        if line.is_empty() {
            return Ok(());
        }
        let sum = self.sum.clone().finalize();
        self.sum.update(line.as_bytes());
        let record = || serde_json::from_str(line).map_err(damaged);
        self.stage = match std::mem::take(&mut self.stage) {
            Stage::Start => check_header(line).map(|()| Stage::AfterHeader)?,
            Stage::AfterHeader => match record()? {
                Line::Launch(launch) => Stage::Within(launch.into_owned()),
                _ => return Err(damaged("the `leg` line is missing")),
            },
            Stage::Within(launch) => match record()? {
                Line::Crc32(stored) if stored == sum => Stage::Verified(launch),
                Line::Crc32(_) => return Err(damaged("it fails its checksum")),
                record => Stage::Within(with_line(launch, record)?),
            },
            Stage::Verified(_) => return Err(damaged("text follows its checksum")),
        };
        Ok(())
    }
}

fn check_header(line: &str) -> Result<()> {
    match serde_json::from_str(line) {
        Ok(Header { tsotrace_soak: 1..=VERSION }) => Ok(()),
        Ok(Header { tsotrace_soak: version }) => {
            bail!("the soak has format version {version}, and this tsotrace reads up to {VERSION}")
        }
        Err(_) => bail!("this is not a soak's file: it does not start with `tsotrace_soak`"),
    }
}

fn with_line(mut launch: Launch, record: Line<'_>) -> Result<Launch> {
    let totals = &mut launch.totals;
    match record {
        Line::Planned(workload) => _ = totals.planned.insert(workload.into_owned()),
        Line::Cell { workload, place, counts } => {
            totals.add_counts(workload.into_owned(), place.into_owned(), &counts)
        }
        Line::Violation(violation) => {
            // A folder from elsewhere must not be able to pull other files into a report.
            if let Some(name) = &violation.recording
                && !matches!(name.components().collect::<Vec<_>>()[..], [Component::Normal(_)])
            {
                return Err(damaged("a recording must be a plain file name"));
            }
            totals.add_violation(violation.into_owned());
        }
        Line::Lost(lost) => totals.add_lost(lost.into_owned()),
        Line::Launch(_) | Line::Crc32(_) => return Err(damaged("this line is out of place")),
    }
    Ok(launch)
}

fn damaged(how: impl std::fmt::Display) -> Error {
    Error::new(format_args!("the file is damaged: {how}"))
}

/// Hosts that boot from one image and start at one moment must still differ, so this takes the
/// kernel's randomness, which is what seeds a `RandomState`.
fn random_id() -> String {
    use std::hash::{BuildHasher, RandomState};
    format!("{:016x}", RandomState::new().hash_one(SystemTime::now()))
}

pub(super) fn unix_time() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs())
}
