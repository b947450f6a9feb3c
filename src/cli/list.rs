//! `tsotrace list`.

use serde_json::json;

use super::Status;
use crate::base::Result;
use crate::hardware::subjects;
use crate::model::spec::{self, Spec};
use crate::output::{terminal, text};

/// List the subjects that `run` takes
#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// List the specifications instead
    #[arg(long)]
    specs: bool,
    /// Print one JSON object for each
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &Args) -> Result<Status> {
    let methods = |spec: &Spec| spec.methods.iter().map(|method| method.name).collect::<Vec<_>>();
    let expected = |broken| if broken { "violation" } else { "ok" };
    match (args.specs, args.json) {
        (true, true) => spec::ALL.iter().try_for_each(|spec| {
            terminal::print_json(&json!({"spec": spec.name, "operations": methods(spec), "description": spec.summary}))
        }),
        (true, false) => {
            let rows = spec::ALL.iter().map(|spec| vec![spec.name.into(), methods(spec).join(" "), spec.summary.into()]);
            terminal::print(text::table(&["spec", "operations", "description"], rows))
        }
        (false, true) => subjects::all().iter().try_for_each(|subject| {
            terminal::print_json(&json!({
                "subject": subject.name,
                "spec": subject.spec.name,
                "expected": expected(subject.broken),
                "description": subject.summary,
            }))
        }),
        (false, false) => {
            let rows = subjects::all().into_iter().map(|subject| {
                [&subject.name, subject.spec.name, expected(subject.broken), subject.summary].map(String::from).to_vec()
            });
            terminal::print(text::table(&["subject", "spec", "expected", "description"], rows))
        }
    }?;
    Ok(Status::OK)
}
