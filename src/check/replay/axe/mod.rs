//! The trace format of Matthew Naylor's Axe.

mod read;
mod syntax;
mod write;

pub(crate) use read::{Entry, Reader};
pub(crate) use syntax::is_axe;
pub(crate) use write::write;
