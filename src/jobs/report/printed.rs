//! What commands print with `--json`. One file can mix them.

use std::collections::{HashMap, HashSet};
use std::io::{BufReader, Read};

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::soaks::{self, Stored};
use super::walk::InputFile;
use super::{Benchmark, Results};
use crate::base::input::Lines;
use crate::base::{Result, bail};
use crate::jobs::bench::cores::CoreLatency;
use crate::jobs::bench::fences::FenceCost;
use crate::jobs::bench::json::Collection;
use crate::jobs::bench::locks::LockCost;
use crate::jobs::bench::{self, Measurement};
use crate::jobs::record::{Identity, RecordKind, Summary};
use crate::jobs::soak::SoakRecord;

const ADVICE: &str = "expected a command's --json output, an object a line";

/// An object without its values.
pub(super) type Keys = HashMap<String, IgnoredAny>;

fn is_record(keys: &Keys) -> bool {
    let has = |key: &str| keys.contains_key(key);
    has("bench") || RecordKind::with_keys(&has).is_some()
}

impl InputFile {
    /// Whether an object in the first lines passes `test`. Warnings may come before it.
    pub fn has_object(&self, test: fn(&Keys) -> bool) -> bool {
        const MOST_LINES: usize = 20;
        let Ok(mut lines) = self.open().and_then(Lines::new) else { return false };
        let next = || Some(serde_json::from_str(&lines.next_line().ok()??.text).ok());
        std::iter::from_fn(next).take(MOST_LINES).flatten().any(|keys| test(&keys))
    }

    /// Whether it holds records, even if one has been spread over several lines.
    pub fn has_records(&self) -> bool {
        let first = || {
            let start = BufReader::new(self.open().ok()?.take(1 << 20));
            serde_json::Deserializer::from_reader(start).into_iter().next()?.ok()
        };
        self.has_object(is_record) || first().is_some_and(|keys| is_record(&keys))
    }
}

#[derive(Default)]
pub(super) struct Printed {
    /// Each with the name of its file.
    summaries: Vec<(Summary, String)>,
    stored: Stored,
    /// The soaks' lines in the file that is being read.
    soaks: Vec<SoakRecord>,
    lines: HashSet<Identity>,
    fences: Collection<FenceCost>,
    locks: Collection<LockCost>,
    cores: Collection<CoreLatency>,
}

impl Printed {
    pub fn beside(stored: Stored) -> Self {
        Self { stored, ..Self::default() }
    }

    /// Returns whether the file held anything new. After a bad line the rest are still read, since
    /// one of them may be a violation.
    pub fn read(&mut self, file: &InputFile, results: &mut Results) -> Result<bool> {
        let (mut lines, source) = (Lines::new(file.open()?)?, file.name());
        let (mut is_new, mut fault) = (false, None);
        while let Some(line) = lines.next_line()? {
            match line.exact().and_then(|text| self.line(text.trim(), &source)) {
                Ok(new) => is_new |= new,
                Err(error) => _ = fault.get_or_insert(error.at_line(line.number)),
            }
        }
        soaks::add(&std::mem::take(&mut self.soaks), Some(&source), results);
        fault.map_or(Ok(is_new), Err)
    }

    fn line(&mut self, text: &str, source: &str) -> Result<bool> {
        if text.is_empty() {
            return Ok(false);
        }
        let line = bench::json::value(text, ADVICE)?;
        // A benchmark's record is made of many lines.
        match line["bench"].as_str() {
            Some(FenceCost::BENCH) => return Ok(self.fences.add(&line, source)?.is_none()),
            Some(LockCost::BENCH) => return Ok(self.locks.add(&line, source)?.is_none()),
            Some(CoreLatency::BENCH) => return Ok(self.cores.add(&line, source)?.is_none()),
            Some(other) => bail!("this tsotrace has no benchmark `{other:.40}`"),
            None => {}
        }
        let digest = Identity::of(&line.to_string());
        if self.lines.contains(&digest) {
            return Ok(false);
        }
        let Some(kind) = RecordKind::with_keys(&|key| line.get(key).is_some()) else {
            bail!("{ADVICE}")
        };
        let summaries = kind.read(&line)?.into_iter().map(|summary| (summary, source.to_owned()));
        // A soak's record has a verdict for each set of CPUs, which a summary has no room for.
        match SoakRecord::deserialize(&line) {
            Ok(record) if self.stored.covers(&record) => return Ok(false),
            Ok(record) => self.soaks.push(record),
            Err(_) => self.summaries.extend(summaries),
        }
        Ok(self.lines.insert(digest))
    }

    /// Adds the benchmarks, which are whole only once every file has been read.
    pub fn finish(mut self, results: &mut Results) -> Vec<(Summary, String)> {
        let fences = self.fences.into_runs().map(|(it, source)| (Benchmark::Fences(it), source));
        let locks = self.locks.into_runs().map(|(it, source)| (Benchmark::Locks(it), source));
        let cores = self.cores.into_runs().map(|(it, source)| (Benchmark::Cores(it), source));
        for (benchmark, source) in fences.chain(locks).chain(cores) {
            self.summaries.extend(benchmark.summaries().into_iter().map(|it| (it, source.clone())));
            results.host(Some(&benchmark.setup().host));
            results.benchmarks.push(benchmark);
        }
        self.summaries
    }
}
