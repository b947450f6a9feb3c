//! Every execution of a bounded client, on the simulated machine.

use crossbeam_utils::CachePadded;

use crate::harness::Object;

/// Objects whose code can run on the simulated machine.
pub(crate) trait Explorable {}

impl<O: Object> Explorable for Vec<CachePadded<O>> {}
