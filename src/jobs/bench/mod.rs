//! Timing of fences, locks and cache-line transfers.
//!
//! Each benchmark's `measure` returns a [`BenchRecord`], which is plain data. Recommendations,
//! comparisons, plots and the stored formats are functions of that data alone, so a saved run
//! can be shown again on any machine.

pub(crate) mod baseline;
pub(crate) mod cores;
pub(crate) mod fences;
pub(crate) mod json;
pub(crate) mod locks;
mod noise;
mod record;
mod sampling;
mod statistics;

pub(crate) use record::{BenchRecord, Measurement, Setup, Time, figure};
pub(crate) use sampling::BenchPlan;
pub(crate) use statistics::{CONFIDENCE_PERCENT, Peers, RUNS, median};
