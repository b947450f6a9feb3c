//! Long runs over many subjects, seeds and placements. `docs/soak.md` gives the method.
//!
//! A soak is a series of *stretches*: one workload on one set of CPUs for about a second. Stretches on
//! disjoint sets run side by side, as a *wave*. What one process does, from its start or `--resume`
//! to its end, is a *leg*, and has one file in the soak's folder.
//!
//! ```text
//! placement -> schedule -> stretch -> runner -> folder -> merge
//! ```

mod counts;
mod findings;
mod folder;
mod job;
mod leg;
mod merge;
mod placement;
mod runner;
mod schedule;
mod settings;
mod stretch;
#[cfg(test)]
mod tests;
mod vigil;

pub(crate) use counts::{Counts, Micros};
pub(crate) use findings::{Class, Findings, Kind, Lapse, Loss, Place, Violation, Workload};
pub(crate) use folder::Folder;
pub(crate) use job::Job;
pub(crate) use leg::Leg;
pub(crate) use merge::{Fleet, Machine};
pub(crate) use runner::{News, Runner};
pub(crate) use schedule::Schedule;
pub(crate) use settings::{Settings, Shard};
