//! From the workloads named on the command line to jobs.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::path::{self, Path};

use crate::base::{Result, bail, input};
use crate::hardware::subjects;
use crate::jobs::litmus::Builtin;
use crate::jobs::litmus::paths::{self, Origin};
use crate::jobs::soak::Job;
use crate::output::terminal as output;

/// More than any encoding of the longest test that the parser takes.
const MOST_BYTES: u64 = 8 << 20;

/// No names mean the default jobs. A workload that is named twice runs once.
pub(super) fn named(names: &[String]) -> Result<Vec<Job>> {
    if names.is_empty() {
        return Job::defaults();
    }
    let mut jobs = Vec::new();
    for name in names {
        let is_litmus = is_path(name) || Builtin::named(name).is_some();
        match subjects::named(name) {
            Err(_) if is_litmus => {
                for origin in paths::expand(&[name.into()]) {
                    let origin = origin?;
                    jobs.push(litmus(&origin).map_err(|error| error.in_file(&origin))?);
                }
            }
            subject => jobs.push(Job::Subject(subject?)),
        }
    }
    tell_namesakes_apart(&mut jobs);
    let mut seen = BTreeSet::new();
    jobs.retain(|job| seen.insert(job.workload()));
    Ok(jobs)
}

/// The same names, with paths made absolute so that `--resume` works from anywhere.
pub(super) fn lasting_names(names: &[String]) -> Result<Vec<String>> {
    let lasting = |name: &String| {
        if subjects::named(name).is_ok() || !is_path(name) {
            return Ok(name.clone());
        }
        match path::absolute(name)?.into_os_string().into_string() {
            Ok(path) => Ok(path),
            Err(path) => bail!("the path {} is not UTF-8, so it cannot be stored", path.display()),
        }
    };
    names.iter().map(lasting).collect()
}

fn is_path(name: &str) -> bool {
    name.contains(['/', '.']) || Path::new(name).exists()
}

fn litmus(origin: &Origin) -> Result<Job> {
    let mut source = Vec::new();
    match origin {
        Origin::Builtin(builtin) => source.extend(builtin.text.bytes()),
        Origin::File(path) => _ = input::open(path)?.take(MOST_BYTES).read_to_end(&mut source)?,
    }
    let job = Job::litmus(source)?;
    if let Job::Litmus { test, .. } = &job {
        test.warnings.iter().for_each(|warning| output::warn(warning.clone().in_file(origin)));
    }
    Ok(job)
}

/// Where different tests have one name, each gets the start of its hash added.
fn tell_namesakes_apart(jobs: &mut [Job]) {
    let mut tests = BTreeMap::<_, Vec<_>>::new();
    for job in jobs {
        if let Job::Litmus { test, .. } = job {
            tests.entry(test.name.clone()).or_default().push(test);
        }
    }
    for namesakes in tests.into_values().filter(|all| all.iter().any(|it| it.hash != all[0].hash)) {
        for test in namesakes {
            test.name = format!("{}#{:.6}", test.name, test.hash);
        }
    }
}
