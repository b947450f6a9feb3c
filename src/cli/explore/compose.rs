//! `tsotrace explore dcl --compose`: the Abstraction Theorem at work.

use super::{Args, Finished, explore, print};
use crate::base::Result;
use crate::base::text::{grouped, wrapped};
use crate::cli::{Status, output};
use crate::hardware::harness::Subject;
use crate::simulate::explore::Settings;
use crate::simulate::explore::subjects::Composition;

pub(super) fn run(args: &Args, plan: &[(Subject, Settings)]) -> Result<Status> {
    let compose = |(subject, settings): &(Subject, _)| Ok((Composition::of(subject)?, *settings));
    let mut status = Status::Ok;
    for (composition, settings) in plan.iter().map(compose).collect::<Result<Vec<_>>>()? {
        let mut all = vec![explore(args, &composition.client, settings)?];
        for (lock, whole) in &composition.locks {
            all.extend([explore(args, lock, settings)?, explore(args, whole, settings)?]);
        }
        let verdict = all.iter().map(print::announce).fold(Status::Ok, Status::max);
        if args.json {
            all.iter().try_for_each(|finished| output::print_json(&print::Json::new(finished)))?;
        } else {
            output::print(print::text(&all))?;
            if verdict == Status::Ok {
                output::print(format_args!("\n{}", savings(&all[0], all[1..].as_chunks().0)))?;
            }
        }
        status = status.max(verdict);
    }
    Ok(status)
}

fn savings(client: &Finished, locks: &[[Finished; 2]]) -> String {
    let states = client.report.states;
    let mut lines = vec![wrapped(
        "Each lock meets the lock's specification, so by the Abstraction Theorem one search of dcl \
         over that specification covers dcl over any of them.",
        "",
    )];
    lines.extend(locks.iter().map(|[lock, whole]| {
        format!(
            "  Over {}'s code dcl has {} states, {:.1} times the {} over the specification.",
            lock.subject,
            grouped(whole.report.states),
            whole.report.states as f64 / states as f64,
            grouped(states),
        )
    }));
    lines.join("\n")
}
