//! Reads soak folders, and adds them up host by host.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use super::folder::{LOCK, VIOLATIONS};
use super::leg::EXTENSION;
use super::{Counts, Findings, Leg, Micros, Shard};
use crate::base::{Error, Result, Verdict, input};
use crate::hardware::host::{Host, TickRate};

/// The results of any number of soaks, with each leg counted once.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Fleet {
    /// In order of name.
    pub machines: Vec<Machine>,
}

/// All legs that ran on one host: those that agree on its name, processor and kernel.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Machine {
    pub host: Host,
    pub ticks_per_ns: TickRate,
    pub legs: usize,
    pub shards: BTreeSet<Shard>,
    /// In seconds since 1970.
    pub started_at: u64,
    /// By the wall clock, summed over the legs.
    pub elapsed: Micros,
    pub findings: Findings,
}

impl Fleet {
    /// Each path is a soak's folder, a folder with soaks anywhere below it, or a leg's file.
    pub fn read(paths: &[impl AsRef<Path>]) -> Result<Self> {
        let (mut files, mut entered) = (Vec::new(), HashSet::new());
        for path in paths.iter().map(AsRef::as_ref) {
            // A soak that died before its first save has left only its lock.
            let began = || path.join(LOCK).exists();
            if !path.is_dir() {
                files.push(path.to_owned());
            } else if !search(path, &mut files, &mut entered)? && !began() {
                let cause = "there is no soak in or below this folder";
                return Err(Error::new(cause).in_file(path.display()));
            }
            entered.clear();
        }
        let legs = files.iter().map(|file| {
            let leg = read_leg(file)?;
            Ok(with_paths(leg, file.parent().unwrap_or(file)))
        });
        legs.collect::<Result<Vec<_>>>().map(Self::of)
    }

    pub fn of(mut legs: Vec<Leg>) -> Self {
        // Of the copies of a leg, the latest is first, and then the one with most recordings.
        legs.sort_by_cached_key(|leg| {
            let recordings = leg.findings.violations.iter().flat_map(|it| &it.recording).count();
            (leg.started_at, leg.id.clone(), std::cmp::Reverse((leg.waves, recordings)))
        });
        legs.dedup_by(|later, first| later.id == first.id);
        let mut machines = BTreeMap::new();
        for Leg { host, ticks_per_ns, settings, started_at, elapsed, findings, .. } in legs {
            let key = (host.name.clone(), host.processor.clone(), host.kernel.clone());
            let machine = machines.entry(key).or_insert_with(|| Machine {
                host,
                ticks_per_ns,
                legs: 0,
                shards: BTreeSet::new(),
                started_at,
                elapsed: Micros(0),
                findings: Findings::default(),
            });
            machine.legs += 1;
            machine.shards.insert(settings.shard);
            machine.elapsed += elapsed;
            machine.findings.absorb(findings);
        }
        Self { machines: machines.into_values().collect() }
    }

    pub fn total(&self) -> Counts {
        self.machines.iter().flat_map(|machine| machine.findings.cells.values()).sum()
    }

    /// It is ok only if every machine is.
    pub fn outcome(&self) -> Verdict {
        let verdicts = self.machines.iter().map(|machine| machine.findings.outcome());
        verdicts.max().unwrap_or(Verdict::Inconclusive)
    }

    /// The shards that are not here, although others of the same count are.
    pub fn missing_shards(&self) -> impl Iterator<Item = Shard> {
        let present: BTreeSet<_> = self.machines.iter().flat_map(|it| &it.shards).collect();
        let counts: BTreeSet<_> = present.iter().map(|shard| shard.count()).collect();
        let all = counts.into_iter().flat_map(|n| (1..=n).flat_map(move |i| Shard::new(i, n)));
        all.filter(move |shard| !present.contains(shard))
    }
}

pub(super) fn leg_files(folder: &Path) -> Result<Vec<PathBuf>> {
    Ok(entries(folder)?.into_iter().filter(|path| is_leg(path)).collect())
}

pub(super) fn read_leg(file: &Path) -> Result<Leg> {
    input::open(file).and_then(Leg::read).map_err(|error| error.in_file(file.display()))
}

/// Adds the legs in and below `folder`, and says whether there were any. `entered` keeps links
/// from going round in circles.
fn search(folder: &Path, legs: &mut Vec<PathBuf>, entered: &mut HashSet<PathBuf>) -> Result<bool> {
    let before = legs.len();
    if entered.insert(folder.canonicalize()?) {
        for path in entries(folder)? {
            if is_leg(&path) {
                legs.push(path);
            } else if path.is_dir() {
                search(&path, legs, entered)?;
            }
        }
    }
    Ok(legs.len() > before)
}

fn is_leg(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == EXTENSION) && path.is_file()
}

/// Sorted, and without hidden ones, such as the files that `rsync` has not finished.
fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let list = || fs::read_dir(folder)?.collect::<std::io::Result<Vec<_>>>();
    let mut entries = list().map_err(|error| Error::from(error).in_file(folder.display()))?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<_> = entries.iter().map(fs::DirEntry::path).collect();
    paths.sort();
    Ok(paths)
}

/// Turns the names of recordings into paths, where the files are there.
pub(super) fn with_paths(mut leg: Leg, folder: &Path) -> Leg {
    for violation in &mut leg.findings.violations {
        let path = violation.recording.take().map(|name| folder.join(VIOLATIONS).join(name));
        violation.recording = path.filter(|path| path.is_file());
    }
    leg
}
