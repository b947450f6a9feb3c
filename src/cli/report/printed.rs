//! What `run`, `litmus` and `bench` print with `--json`. One file can mix them.

use std::collections::HashSet;

use serde::Deserialize;
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_128;

use super::gather::{Run, RunKey, bare_violation};
use super::soaks::Soaked;
use super::walk::File;
use crate::base::input::Lines;
use crate::base::{CpuId, Error, Result, Ticks, bail};
use crate::hardware::host::Host;
use crate::jobs::bench::cores::CoreLatency;
use crate::jobs::bench::fences::FenceCost;
use crate::jobs::bench::json::Collection;
use crate::jobs::bench::locks::LockCost;
use crate::jobs::bench::{self, Measurement};
use crate::jobs::litmus::Class;
use crate::output::page::{
    Benchmark, Counts, Kind, LitmusOutcome, Place, Results, Subject, Verdict,
};

const ADVICE: &str = "expected the --json output of `run`, `litmus` or `bench`, an object a line";

/// Whether the file holds a command's output rather than a history. Warnings may come first.
pub(super) fn resembles(file: &File) -> bool {
    const MOST_LINES: usize = 20;
    let Ok(mut lines) = file.open().and_then(Lines::new) else { return false };
    for _ in 0..MOST_LINES {
        let Ok(Some(line)) = lines.next_line() else { break };
        let text = line.text.trim_start();
        let has = |keys: &[&str]| keys.iter().any(|key| text.contains(&format!("\"{key}\":")));
        if has(&["verdict", "verdicts", "bench", "subject", "anomalies", "check"]) && !has(&["inv"])
        {
            return true;
        }
    }
    false
}

/// A run's line, and the names of the files that it saved.
pub(super) struct PrintedRun {
    pub run: Run,
    pub saved: Vec<String>,
}

#[derive(Default)]
pub(super) struct Printed {
    runs: Vec<PrintedRun>,
    soaked: Soaked,
    /// The digests of the lines so far.
    seen: HashSet<u128>,
    fences: Collection<FenceCost>,
    locks: Collection<LockCost>,
    cores: Collection<CoreLatency>,
}

impl Printed {
    pub fn beside(soaked: Soaked) -> Self {
        Self { soaked, ..Self::default() }
    }

    /// Returns whether the file held anything new. After a bad line the rest are still read, since
    /// one of them may be a violation.
    pub fn read(&mut self, file: &File, results: &mut Results) -> Result<bool> {
        let (mut lines, source) = (Lines::new(file.open()?)?, file.name());
        let (mut is_new, mut fault) = (false, None);
        while let Some(line) = lines.next_line()? {
            match line.exact().and_then(|text| self.line(text.trim(), &source, results)) {
                Ok(new) => is_new |= new,
                Err(error) => _ = fault.get_or_insert(error.at_line(line.number)),
            }
        }
        fault.map_or(Ok(is_new), Err)
    }

    fn line(&mut self, text: &str, source: &str, results: &mut Results) -> Result<bool> {
        if text.is_empty() {
            return Ok(false);
        }
        let line = bench::json::value(text, ADVICE)?;
        let has = |key| line.get(key).is_some();
        match line["bench"].as_str() {
            Some(FenceCost::BENCH) => return self.fences.add(&line, source),
            Some(LockCost::BENCH) => return self.locks.add(&line, source),
            Some(CoreLatency::BENCH) => return self.cores.add(&line, source),
            Some(other) => bail!("this tsotrace has no benchmark `{other:.40}`"),
            None => {}
        }
        let digest = xxh3_128(line.to_string().as_bytes());
        if self.seen.contains(&digest) || self.soaked.covers(&line) {
            return Ok(false);
        } else if has("subject") && has("rounds") {
            self.runs.push(parse::<RunLine>(&line)?.into_run(source)?);
        } else if has("model") && has("name") {
            parse::<LitmusLine>(&line)?.add_to(results, source)?;
        } else if has("workload") {
            bail!("this is the output of `soak`; give `report` the soak's folder");
        } else if has("file") && has("verdicts") {
            bail!("this is the output of `check`; give `report` the files that were checked");
        } else {
            bail!("{ADVICE}");
        }
        Ok(self.seen.insert(digest))
    }

    /// Adds the benchmarks, which are whole only once every file has been read.
    pub fn finish(self, results: &mut Results) -> Vec<PrintedRun> {
        add_benchmarks(self.fences, Benchmark::Fences, results);
        add_benchmarks(self.locks, Benchmark::Locks, results);
        add_benchmarks(self.cores, Benchmark::Cores, results);
        self.runs
    }
}

fn add_benchmarks<M: Measurement>(
    all: Collection<M>,
    wrap: fn(bench::Results<M>) -> Benchmark,
    results: &mut Results,
) {
    for (measured, source) in all.into_runs() {
        let mut violations = Vec::from_iter(measured.measurements.iter().filter_map(M::violation));
        violations.dedup();
        for reason in violations {
            let subject = Subject { kind: Kind::Bench, name: format!("bench {}", M::BENCH) };
            let (host, cpus) = (Some(measured.run.host.clone()), measured.run.cpus.clone());
            let (place, reason) = (Place { host, subject, cpus }, Some(reason));
            let counts =
                Counts { verdict: Verdict::Violation, reason, violations: 1, ..Counts::default() };
            results.count(&place, &counts);
            results.findings.push(bare_violation(&place, &counts, &source));
        }
        results.add_benchmark(wrap(measured));
    }
}

fn parse<'a, T: Deserialize<'a>>(line: &'a Value) -> Result<T> {
    T::deserialize(line).map_err(Error::new)
}

/// Refuses figures that contradict each other, and marks an inconclusive run's time as blind.
fn checked(counts: Counts) -> Result<Counts> {
    if !(0.0..1e12).contains(&counts.seconds) {
        bail!("`seconds` must be from 0 to 1e12");
    }
    if counts.violations > 0 && counts.verdict != Verdict::Violation {
        bail!("the verdict is `{}`, although violations are counted", counts.verdict.word());
    }
    let is_blind = counts.verdict == Verdict::Inconclusive;
    Ok(Counts { blind_seconds: if is_blind { counts.seconds } else { 0.0 }, ..counts })
}

#[derive(Deserialize)]
struct RunLine {
    subject: String,
    verdict: Verdict,
    reason: Option<String>,
    operations: u64,
    rounds: u64,
    anomalies: u64,
    violations: u64,
    seconds: f64,
    host: Option<Host>,
    #[serde(default)]
    cpus: Vec<CpuId>,
    #[serde(default)]
    seed: u64,
    #[serde(default)]
    skew: Ticks,
    staleness: Option<Staleness>,
    #[serde(default)]
    saved: Vec<String>,
}

#[derive(Deserialize)]
struct Staleness {
    histogram: Vec<(u64, u64)>,
}

impl RunLine {
    fn into_run(self, source: &str) -> Result<PrintedRun> {
        let Self { verdict, reason, operations, rounds, anomalies, violations, seconds, .. } = self;
        let counts = Counts {
            verdict,
            reason,
            operations,
            rounds,
            anomalies,
            violations,
            seconds,
            ..Counts::default()
        };
        let subject = Subject { kind: Kind::Run, name: self.subject };
        let place = Place { host: self.host, subject, cpus: self.cpus };
        let run = Run {
            key: RunKey::of_run(&place, self.seed, self.skew, operations),
            place,
            counts: checked(counts)?,
            staleness: self.staleness.map(|it| it.histogram).unwrap_or_default(),
            findings: Vec::new(),
            skew: self.skew,
            source: source.to_owned(),
        };
        Ok(PrintedRun { run, saved: self.saved })
    }
}

#[derive(Deserialize)]
struct LitmusLine {
    name: String,
    condition: String,
    #[serde(flatten)]
    plain: LitmusResult,
    fences: Option<Fences>,
}

#[derive(Deserialize)]
struct Fences {
    fenced: Option<LitmusResult>,
}

#[derive(Deserialize)]
struct LitmusResult {
    verdict: Verdict,
    note: Option<String>,
    model: LitmusModel,
    hardware: Option<Hardware>,
    outcomes: Vec<Outcome>,
}

#[derive(Deserialize)]
struct LitmusModel {
    name: String,
}

#[derive(Default, Deserialize)]
struct Hardware {
    iterations: u64,
    weak: u64,
    forbidden: u64,
    seconds: f64,
    host: Option<Host>,
    cpus: Vec<CpuId>,
}

#[derive(Deserialize)]
struct Outcome {
    state: String,
    #[serde(with = "ClassName")]
    class: Class,
    matches: bool,
    count: Option<u64>,
}

#[derive(Deserialize)]
#[serde(remote = "Class", rename_all = "kebab-case")]
enum ClassName {
    Sc,
    TsoOnly,
    Forbidden,
}

impl LitmusLine {
    fn add_to(self, results: &mut Results, source: &str) -> Result<()> {
        let fenced = self.fences.and_then(|fences| fences.fenced);
        let fenced = fenced.map(|result| (format!("{} with fences", self.name), result));
        for (mut name, result) in [(self.name, self.plain)].into_iter().chain(fenced) {
            if result.model.name != "tso" {
                name += &format!(" under {}", result.model.name);
            }
            let Hardware { iterations, weak, forbidden, seconds, host, cpus } =
                result.hardware.unwrap_or_default();
            let counts = checked(Counts {
                verdict: result.verdict,
                reason: result.note,
                operations: iterations,
                rounds: iterations,
                anomalies: weak,
                violations: forbidden,
                seconds,
                ..Counts::default()
            })?;
            let test = results.litmus.entry((name.clone(), self.condition.clone())).or_default();
            for Outcome { state, class, matches, count } in result.outcomes {
                test.add(state, LitmusOutcome { class, matches, count });
            }
            let place = Place { host, subject: Subject { kind: Kind::Litmus, name }, cpus };
            results.count(&place, &counts);
            if counts.verdict == Verdict::Violation {
                results.findings.push(bare_violation(&place, &counts, source));
            }
        }
        Ok(())
    }
}
