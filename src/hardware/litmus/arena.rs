//! Memory for many instances of a test.
//!
//! Each location has a region of its own, in which its instances lie `stride` bytes apart. So
//! different locations never share a cache line, while instances of one location may.

use std::ops::Deref;
use std::sync::atomic::AtomicU64;

use crate::model::machine::Location;

/// The most instances in a round.
pub(super) const MAX_INSTANCES: usize = 4096;
pub(super) const MAX_STRIDE: usize = 256;
pub(super) const LINE: usize = 64;

/// The extra lines keep the locations of an instance at different offsets in their pages. A load
/// waits for an earlier store whose address has the same low 12 bits, which would hide reordering.
const REGION: usize = MAX_INSTANCES * MAX_STRIDE + 21 * LINE;

/// How many bytes an instance's `location` lies after its first.
pub(super) fn displacement(location: Location) -> usize {
    location.index() * REGION
}

/// A run of consecutive instances.
#[derive(Clone, Copy, Debug)]
pub(super) struct Instances {
    pub first: usize,
    pub count: usize,
    /// In bytes.
    pub stride: usize,
}

/// Zeroed words that start on a page and share none with other data.
pub(super) struct Words(memmap2::MmapRaw);

impl Words {
    pub fn new(count: usize) -> std::io::Result<Self> {
        Ok(Self(memmap2::MmapMut::map_anon(8 * count.max(1))?.into()))
    }

    pub fn for_locations(count: usize) -> std::io::Result<Self> {
        Self::new(count.max(1) * REGION / 8)
    }

    /// The region of `location`.
    pub fn region(&self, location: Location) -> &[AtomicU64] {
        &self[displacement(location) / 8..][..REGION / 8]
    }
}

impl Deref for Words {
    type Target = [AtomicU64];

    fn deref(&self) -> &[AtomicU64] {
        // SAFETY: the mapping is aligned, zeroed at first, and lives as long as `self`. It is only
        // ever reached through these atomics.
        unsafe { std::slice::from_raw_parts(self.0.as_mut_ptr().cast(), self.0.len() / 8) }
    }
}
