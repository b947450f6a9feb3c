//! Every execution of a bounded client, on a simulated store-buffer machine.
//!
//! An algorithm that is written against [`Memory`] runs here unchanged, under every schedule and
//! every flush time. [`Exploration`] checks it against a specification, and [`outcomes`] lists
//! what a fixed program can return.
//!
//! ```
//! use tsotrace::Outcome;
//! use tsotrace::explore::Exploration;
//! use tsotrace_algorithms::Seqlock;
//!
//! let lock: Seqlock<2> = Seqlock::new([0, 0]);
//! let seqlock = Exploration::new("seqlock", &lock)
//!     .method("write", |memory, call| lock.write(memory, call.args))
//!     .method("read", |memory, _| lock.read(memory))
//!     .owner_session(&["write"])
//!     .session(&["read"])
//!     .bound(2, 2);
//!
//! let report = seqlock.run()?;
//! assert!(report.outcome() == Outcome::Ok && report.is_complete(), "{report}");
//!
//! // A read can miss a write that has returned, so it is not linearizable in the classical sense.
//! assert_eq!(seqlock.condition("lin").run()?.outcome(), Outcome::Violation);
//! # Ok::<(), tsotrace::Error>(())
//! ```

// `simulated` runs the code, and `program` remembers it as an automaton. `system` joins that to
// the `client`, the buffers and a `monitor` of the condition. `search` visits the system's states,
// and `problem` turns what it finds into a `report`.
mod api;
mod client;
mod counterexample;
mod criterion;
mod fences;
mod instruction;
mod monitor;
mod outcomes;
mod problem;
mod program;
mod report;
mod saved;
mod search;
mod simulated;
#[cfg(feature = "cli")]
pub(crate) mod subjects;
mod system;
#[cfg(test)]
mod tests;

use std::fmt::Arguments;

use std::time::Duration;

pub use api::{Exploration, Invocation};
pub use outcomes::outcomes;
pub use report::Report;
pub use simulated::Simulated;
pub use tsotrace_asm::{Fence, Memory, NamedWords, Word};

pub(crate) use client::Bound;
pub(crate) use criterion::Criterion;
pub(crate) use fences::Advice;
pub(crate) use instruction::{Line, Place};
pub(crate) use problem::Settings;
pub(crate) use saved::Saved;

use super::{Interned, intern};
use crate::base::{Budget, Error, Shortage};
use crate::model::object::{AnyObject, Call, Caller};
use crate::model::reply::Reply;

/// An object whose code can run on the simulated machine.
pub(crate) trait Explorable {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word));
    fn perform(&self, memory: &Simulated, caller: &mut Caller, call: Call) -> Reply;
}

impl Explorable for &dyn AnyObject {
    fn each_word(&self, visit: &mut dyn FnMut(Arguments<'_>, &Word)) {
        self.words(visit);
    }

    fn perform(&self, memory: &Simulated, caller: &mut Caller, call: Call) -> Reply {
        self.perform_on(memory, caller, call)
    }
}

/// What a search gets unless the user says otherwise.
pub(crate) const BUDGET: Budget = Budget { time: Duration::from_secs(120), ..Budget::DEFAULT };

/// Why a step has no next state.
#[derive(Debug)]
enum Halt {
    /// What is wrong, as a sentence without its full stop.
    Violation(String),
    BufferFull,
    Short(Shortage),
    /// Threads that were taken to be alike run different code.
    Asymmetric,
    /// The code breaks a rule of [`Memory`], so it cannot be explored.
    Refused(Box<Error>),
}

impl From<Shortage> for Halt {
    fn from(shortage: Shortage) -> Self {
        Self::Short(shortage)
    }
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Refused(Box::new(error))
    }
}
