//! Long runs over many subjects, seeds and placements. `docs/soak.md` gives the method.
//!
//! A soak is a series of *stretches*: one workload on one set of CPUs for about a second. What one
//! process does, from its start or `--resume` to its end, is a *leg*, and has one file in the
//! soak's folder.

mod counts;
mod findings;
mod folder;
mod leg;
mod merge;
mod settings;
#[cfg(test)]
mod tests;

pub(crate) use counts::{Counts, Micros};
pub(crate) use findings::{Class, Findings, Kind, Lapse, Loss, Place, Violation, Workload};
pub(crate) use folder::Folder;
pub(crate) use leg::Leg;
pub(crate) use merge::{Fleet, Machine, is_soak_folder};
pub(crate) use settings::{Settings, Shard};
