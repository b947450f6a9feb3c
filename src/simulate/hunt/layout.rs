//! Where things lie in the address space that the program shares with the engine.
//!
//! The addresses are fixed, so that an execution can be repeated in another process. The engine's
//! own code and heap lie far above [`TOP`], where the kernel puts them.

use std::ops::Range;

use crate::base::{Error, Result, ThreadId};

pub(super) const LINE: u64 = 64;
pub(super) const PAGE: u64 = 4096;

/// The most threads that may be alive at once.
pub(super) const MAX_THREADS: usize = 512;

/// The lowest address of the program: the usual `vm.mmap_min_addr`.
pub(super) const BOTTOM: u64 = 0x1_0000;
/// Files go here if they fit, since translated code reaches these addresses with 32 bits.
pub(super) const FILES: Range<u64> = 0x1000_0000..ENGINE.start;
/// The translated code and its data, which the program can neither map nor touch.
pub(super) const ENGINE: Range<u64> = 0x7000_0000..0x8000_0000;
pub(super) const BREAK: Range<u64> = 1 << 32..1 << 37;
pub(super) const MAIN_STACK: Range<u64> = (1 << 38) - (8 << 20)..1 << 38;
/// For what is mapped before the first thread starts, and for what fits nowhere else.
pub(super) const COMMON: Range<u64> = (1 << 38) + (1 << 30)..1 << 41;
/// The end of the program's addresses. A power of two, so that one mask tests for it.
pub(super) const TOP: u64 = 1 << 42;

/// Each thread maps in an area of its own, so that its addresses depend little on the schedule.
pub(super) fn thread_area(thread: ThreadId) -> Range<u64> {
    let size = (TOP - COMMON.end) / MAX_THREADS as u64;
    let start = COMMON.end + u64::from(thread.0) * size;
    start..start + size
}

/// Maps zeros that take no memory until they are touched, at `address` if that is given. They
/// stay for the life of the process.
pub(super) fn reserve(address: Option<u64>, length: u64, protection: i32) -> Result<u64> {
    let placed = address.map_or(0, |_| libc::MAP_FIXED_NOREPLACE);
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | placed;
    let hint = address.unwrap_or(0) as *mut libc::c_void;
    // SAFETY: the call replaces no mapping.
    let mapped = unsafe { libc::mmap(hint, length as usize, protection, flags, -1, 0) };
    if mapped == libc::MAP_FAILED || address.is_some_and(|it| it != mapped as u64) {
        return Err(Error::new(format_args!(
            "cannot reserve address space for the program: {}; hunt needs `ulimit -v unlimited`, \
             and vm.overcommit_memory at 0 or 1",
            std::io::Error::last_os_error()
        )));
    }
    // SAFETY: the range was just mapped, and the advice changes no contents. A huge page for each
    // touch of so sparse a range would waste memory that the budget does not count.
    unsafe { libc::madvise(mapped, length as usize, libc::MADV_NOHUGEPAGE) };
    Ok(mapped as u64)
}

/// Cuts a range at the edges of cache lines.
pub(super) fn by_line(range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let mut at = range.start;
    std::iter::from_fn(move || {
        let from = at;
        at = range.end.min((at | (LINE - 1)).saturating_add(1));
        (from < at).then_some(from..at)
    })
}

pub(super) fn overlap(a: &Range<u64>, b: &Range<u64>) -> bool {
    a.start < b.end && b.start < a.end
}
