//! All the final states of a litmus test, under x86-TSO and under sequential consistency.

mod cpu;
mod fences;
mod search;
#[cfg(test)]
mod tests;
mod thread;

use std::time::Duration;

pub(crate) use fences::{Site, Suggestion, suggest_fences};

use crate::base::{Budget, Error, Resources, Result, Shortage, interrupt};
use crate::model::litmus::{Outcomes, Test, Thread};
use crate::model::machine::Model;

/// What a test gets unless the user says otherwise.
pub(crate) const BUDGET: Budget =
    Budget { time: Duration::from_secs(20), memory: 1 << 30, parallel: false };

/// The loop bounds to fall back on when a test's loops give it too many states.
const LOOP_BOUNDS: [u32; 3] = [1, 4, 16];

/// Everything that `test` can do, or else all that it can do within the largest loop bound that
/// the budget covers.
pub(crate) fn outcomes(test: &Test, budget: &dyn Resources) -> Result<Outcomes> {
    let within = |loop_bound| {
        let states = |model| search::final_states(test, Rules { model, loop_bound }, budget);
        Ok::<_, Stop>(Outcomes::new(states(Model::Tso)?, &states(Model::Sc)?, loop_bound))
    };
    let mut best = within(None);
    if best.is_err() && test.threads.iter().any(Thread::loops) {
        best = within(Some(LOOP_BOUNDS[0]));
        if best.is_ok() {
            let larger = LOOP_BOUNDS[1..].iter().map_while(|&bound| within(Some(bound)).ok());
            best = larger.last().map_or(best, Ok);
        }
    }
    best.map_err(|stop| stop.error("the model"))
}

#[derive(Clone, Copy, Debug)]
struct Rules {
    model: Model,
    /// The backward jumps that each thread may take.
    loop_bound: Option<u32>,
}

/// Why a search gave up.
#[derive(Clone, Copy, Debug)]
enum Stop {
    Short(Shortage),
    /// It passed a limit that no budget lifts.
    TooLarge,
}

impl From<Shortage> for Stop {
    fn from(shortage: Shortage) -> Self {
        Self::Short(shortage)
    }
}

impl Stop {
    fn error(self, search: &str) -> Error {
        const ADVICE: &str =
            "the test has too many states to list; give it fewer threads or accesses";
        Error::new(match self {
            _ if interrupt::requested() => format!("{search} was interrupted"),
            Self::Short(Shortage::Time) => {
                format!("{search} ran out of time: {ADVICE}, or raise --model-time")
            }
            Self::Short(Shortage::Memory) => {
                format!("{search} ran out of memory: {ADVICE}, or raise --memory")
            }
            Self::TooLarge => ADVICE.to_owned(),
        })
    }
}
