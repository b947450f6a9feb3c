//! `tsotrace doctor`.

use serde::Serialize;

use super::options::Placement;
use super::{Status, output};
use crate::base::Result;
use crate::base::text::wrapped;
use crate::jobs::doctor::{Health, examine};

/// Test whether this host can be trusted to show bugs and raise no false alarms
///
/// The exit status is 3 if any test fails.
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    placement: Placement,
    /// Print one JSON object for each test
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Json<'a> {
    check: &'a str,
    status: &'a str,
    detail: &'a str,
    value: Option<f64>,
}

pub(super) fn run(args: &Args) -> Result<Status> {
    const INDENT: &str = "                       ";
    let findings = examine(&args.placement.rig()?)?;
    for finding in &findings {
        let status = match finding.health {
            Health::Ok => "ok",
            Health::Note => "note",
            Health::Fail => "fail",
        };
        if args.json {
            output::print_json(&Json {
                check: finding.check,
                status,
                detail: &finding.detail,
                value: finding.value,
            })?;
        } else {
            let detail = wrapped(&finding.detail, INDENT);
            output::print(format_args!(
                "{status:<5} {:<16} {}",
                finding.check,
                detail.trim_start()
            ))?;
        }
    }
    let trusted = findings.iter().all(|finding| finding.health != Health::Fail);
    if !args.json {
        output::print(if trusted {
            "\nThis host can be trusted."
        } else {
            "\nResults from this host prove nothing."
        })?;
    }
    Ok(if trusted { Status::Ok } else { Status::Inconclusive })
}
