//! `tsotrace bench`, from the outside.

#[path = "../common/mod.rs"]
mod common;
mod hardware;
mod saved;
