//! Engines that run code on simulated store buffers, and the parts that they share.

mod buffer;
pub mod explore;
mod fences;
#[cfg(feature = "cli")]
pub(crate) mod hunt;
#[cfg(feature = "cli")]
pub(crate) mod litmus;
