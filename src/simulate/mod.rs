//! Engines that run code on simulated store buffers.

pub mod explore;
