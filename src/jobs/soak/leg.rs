//! One process's part of a soak, and its file. `docs/soak.md` gives the layout.

use std::borrow::Cow;
use std::io::{self, Read, Write};
use std::path::Component;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::{Counts, Findings, Job, Lapse, Micros, Place, Settings, Violation, Workload};
use crate::base::input::Lines;
use crate::base::{Error, Result, bail};
use crate::hardware::host::{Host, TickRate};

/// Version 1 has no `planned` lines.
const VERSION: u32 = 2;
pub(super) const EXTENSION: &str = "soak";

/// Only its own process ever writes a leg, and only adds to it. So of two legs with one `id`, the
/// one with more `waves` holds all that the other does, however folders are copied and resumed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Leg {
    /// Random.
    pub id: String,
    /// Its place among the legs of its folder, from 1.
    pub number: u32,
    /// The release that ran it.
    pub tsotrace: String,
    pub host: Host,
    pub ticks_per_ns: TickRate,
    pub settings: Settings,
    /// In seconds since 1970.
    pub started_at: u64,
    /// The waves of stretches that it has run.
    pub waves: u64,
    pub elapsed: Micros,
    #[serde(skip)]
    pub findings: Findings,
}

#[derive(Serialize, Deserialize)]
struct Header {
    tsotrace_soak: u32,
}

/// Any line after the header.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Record<'a> {
    Leg(Box<Cow<'a, Leg>>),
    Planned(Cow<'a, Workload>),
    Cell {
        workload: Cow<'a, Workload>,
        place: Cow<'a, Place>,
        counts: Cow<'a, Counts>,
    },
    Violation(Cow<'a, Violation>),
    Lapse(Cow<'a, Lapse>),
    /// Of all earlier lines, without their endings.
    Crc32(u32),
}

impl Leg {
    /// A first leg that has done nothing yet.
    pub fn new(host: Host, ticks_per_ns: TickRate, settings: Settings) -> Self {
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
            findings: Findings::default(),
        }
    }

    pub(super) fn file_name(&self) -> String {
        format!("{:03}-{}.{EXTENSION}", self.number, self.id)
    }

    pub(super) fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let Findings { planned, cells, violations, lapses } = &self.findings;
        let cells = cells.iter().map(|((workload, place), counts)| Record::Cell {
            workload: Cow::Borrowed(workload),
            place: Cow::Borrowed(place),
            counts: Cow::Borrowed(counts),
        });
        let records = std::iter::once(Record::Leg(Box::new(Cow::Borrowed(self))))
            .chain(planned.iter().map(Cow::Borrowed).map(Record::Planned))
            .chain(violations.iter().map(Cow::Borrowed).map(Record::Violation))
            .chain(lapses.iter().map(Cow::Borrowed).map(Record::Lapse))
            .chain(cells);
        let header = serde_json::to_string(&Header { tsotrace_soak: VERSION });
        let mut sum = crc32fast::Hasher::new();
        for line in std::iter::once(header).chain(records.map(|it| serde_json::to_string(&it))) {
            let line = line?;
            sum.update(line.as_bytes());
            writeln!(out, "{line}")?;
        }
        writeln!(out, "{}", serde_json::to_string(&Record::Crc32(sum.finalize()))?)
    }

    pub(super) fn read(file: impl Read) -> Result<Self> {
        let mut lines = Lines::new(file)?;
        let mut parser = Parser::default();
        while let Some(line) = lines.next_line()? {
            parser.take(line.text.trim()).map_err(|error| error.at_line(line.number))?;
        }
        match parser.stage {
            Stage::Verified(leg) => Ok(leg.with_plan()),
            _ => bail!("the file is truncated: it ends before its checksum; copy it again"),
        }
    }

    /// Works out what a leg of version 1 was to run, unless it went all round its workloads.
    fn with_plan(mut self) -> Self {
        let Self { findings, settings, waves, .. } = &mut self;
        let reached = findings.totals_by(|workload, _| workload).len() as u64;
        let went_round = *waves > reached || findings.cells.values().any(|it| it.stretches > 1);
        if findings.planned.is_empty() && !went_round {
            let widest =
                findings.cells.keys().map(|(_, place)| place.cpus.len()).fold(2, usize::max);
            let is_asked = |it: &Workload| {
                settings.workloads.contains(&it.name) || settings.workloads.is_empty()
            };
            let jobs = Job::defaults().unwrap_or_default().into_iter();
            let fitting = jobs.filter(|job| job.widths(widest)[0] <= widest);
            findings.planned.extend(fitting.map(|job| job.workload()).filter(is_asked));
        }
        self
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
    Within(Leg),
    Verified(Leg),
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
                Record::Leg(leg) => Stage::Within(leg.into_owned()),
                _ => return Err(damaged("the `leg` line is missing")),
            },
            Stage::Within(leg) => match record()? {
                Record::Crc32(stored) if stored == sum => Stage::Verified(leg),
                Record::Crc32(_) => return Err(damaged("it fails its checksum")),
                record => Stage::Within(with_record(leg, record)?),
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

fn with_record(mut leg: Leg, record: Record<'_>) -> Result<Leg> {
    let findings = &mut leg.findings;
    match record {
        Record::Planned(workload) => _ = findings.planned.insert(workload.into_owned()),
        Record::Cell { workload, place, counts } => {
            findings.add_counts(workload.into_owned(), place.into_owned(), &counts)
        }
        Record::Violation(violation) => {
            // A folder from elsewhere must not be able to pull other files into a report.
            if let Some(name) = &violation.recording
                && !matches!(name.components().collect::<Vec<_>>()[..], [Component::Normal(_)])
            {
                return Err(damaged("a recording must be a plain file name"));
            }
            findings.add_violation(violation.into_owned());
        }
        Record::Lapse(lapse) => findings.add_lapse(lapse.into_owned()),
        Record::Leg(_) | Record::Crc32(_) => return Err(damaged("this line is out of place")),
    }
    Ok(leg)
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
