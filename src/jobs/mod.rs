//! What users ask for. Each job joins the layers below it, and returns a typed record.

#[cfg(feature = "cli")]
pub(crate) mod bench;
#[cfg(feature = "cli")]
pub(crate) mod doctor;
pub(crate) mod judge;
#[cfg(feature = "cli")]
pub(crate) mod litmus;
pub(crate) mod own_code;
#[cfg(feature = "cli")]
pub(crate) mod soak;
