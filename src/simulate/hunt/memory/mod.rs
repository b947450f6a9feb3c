//! The program's memory: who shares each cache line, and what to put back after an execution.
//!
//! Translated code looks up a line's tag before each access, and runs on if the line is its
//! thread's own, or is shared but needs no watching. Any other access comes to [`Memory::touch`].

mod mapping;
mod page;
mod raw;
mod regions;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;

use page::{LINES, Page, Sharing, Traffic, bits};
pub(super) use page::{UNCONTENDED, UNSHARED, tag};
pub(super) use raw::Raw;
pub(super) use regions::{Backing, Protection, Region, Regions};

use super::layout::{self, LINE, PAGE, TOP};
use crate::base::{Result, ThreadId};

/// The bytes that a touched page costs: itself, its record, its tags and its entries in indices.
const PAGE_COST: usize = PAGE as usize + size_of::<Page>() + 2 * 4 * LINES + 64;

/// What an access found its line to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Touch {
    /// No other thread can tell when the access happens.
    Private,
    Shared,
    /// Shared from now on. That thread has stored to it without going through its buffer.
    TakenFrom(ThreadId),
}

/// Why an access cannot happen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    /// The program may not do that at this address.
    Fault(u64),
    OutOfMemory,
}

pub(super) struct Memory {
    pub raw: Raw,
    /// For each line of the address space, the tag for loads and the tag for stores.
    tags: &'static mut [[u16; 2]],
    /// For each page of the address space, 0 or else 1 more than its index in `pages`.
    slots: &'static mut [u32],
    pages: Vec<Page>,
    /// Indices in `pages`, by address.
    in_order: BTreeMap<u64, u32>,
    dirty_pages: Vec<u32>,
    /// Pages with a record of traffic in this execution.
    busy_pages: Vec<u32>,
    regions: Regions,
    /// The regions at the snapshot, once that is taken.
    snapshot: Option<Regions>,
    /// Where this execution has changed the regions.
    remapped: Vec<Range<u64>>,
    /// Code that some execution has changed since the snapshot.
    unstable_code: Vec<Range<u64>>,
    /// Code that has changed since the translator last asked.
    stale_code: Vec<Range<u64>>,
    /// Lines that were taken from under another thread since the scheduler last asked.
    snatched: Vec<u64>,
    files: Vec<PathBuf>,
    /// Bytes left of the budget.
    room: usize,
}

impl Memory {
    /// Reserves the address space, of which the program may touch about `limit` bytes.
    pub fn new(limit: usize) -> Result<Self> {
        fn table<T>(length: u64) -> Result<&'static mut [T]> {
            let bytes = length * size_of::<T>() as u64;
            let start = layout::reserve(None, bytes, libc::PROT_READ | libc::PROT_WRITE)?;
            // SAFETY: the mapping is new, stays for good, and holds zeros, which are valid integers.
            Ok(unsafe { std::slice::from_raw_parts_mut(start as *mut T, length as usize) })
        }
        Ok(Self {
            raw: Raw::reserve()?,
            tags: table(TOP / LINE + 1)?,
            slots: table(TOP / PAGE)?,
            pages: Vec::new(),
            in_order: BTreeMap::new(),
            dirty_pages: Vec::new(),
            busy_pages: Vec::new(),
            regions: Regions::default(),
            snapshot: None,
            remapped: Vec::new(),
            unstable_code: Vec::new(),
            stale_code: Vec::new(),
            snatched: Vec::new(),
            files: Vec::new(),
            room: limit,
        })
    }

    /// Where translated code finds the tags.
    pub fn tags_address(&mut self) -> u64 {
        self.tags.as_mut_ptr() as u64
    }

    pub fn room(&self) -> usize {
        self.room
    }

    pub fn has_snapshot(&self) -> bool {
        self.snapshot.is_some()
    }

    /// Notes that `thread` is about to use the line at `address`.
    #[inline]
    pub fn touch(&mut self, thread: ThreadId, address: u64, write: bool) -> Result<Touch, Refusal> {
        let index = match self.slots.get((address / PAGE) as usize) {
            Some(&slot) if slot != 0 => slot as usize - 1,
            _ if self.regions.protection(address).reads() => {
                self.add_page(address & !(PAGE - 1))?
            }
            _ => return Err(Refusal::Fault(address)),
        };
        let (page, line) = (&self.pages[index], (address % PAGE / LINE) as usize);
        if !(if write { page.protection.writes() } else { page.protection.reads() }) {
            return Err(Refusal::Fault(address));
        }
        if matches!(page.sharing[line], Sharing::Shared | Sharing::Contended) {
            return Ok(Touch::Shared);
        }
        self.learn(thread.0 as u16, index, line, write)
    }

    fn learn(&mut self, me: u16, index: usize, line: usize, write: bool) -> Result<Touch, Refusal> {
        use Sharing::*;
        if write {
            self.soil(index, 1 << line)?;
        }
        let page = &mut self.pages[index];
        let (sharing, touch) = match (page.sharing[line], write) {
            (Untouched, false) => (ReadBy(me), Touch::Private),
            (Untouched, true) => (WrittenBy(me), Touch::Private),
            (ReadBy(reader), false) if reader == me => (ReadBy(me), Touch::Private),
            (ReadBy(reader), true) if reader == me => (WrittenBy(me), Touch::Private),
            (ReadBy(_) | ReadByMany, false) => (ReadByMany, Touch::Private),
            (ReadBy(_) | ReadByMany, true) => (Shared, Touch::Shared),
            (same @ (Shared | Contended), _) => (same, Touch::Shared),
            (own @ (WrittenBy(owner) | LentTo(owner)), _) if owner == me => (own, Touch::Private),
            (WrittenBy(owner), _) => (Shared, Touch::TakenFrom(ThreadId(owner.into()))),
            (LentTo(owner), _) => (Contended, Touch::TakenFrom(ThreadId(owner.into()))),
        };
        page.sharing[line] = sharing;
        let mut lines = 1 << line;
        // A thread that streams through memory gets the rest of the page at once.
        if touch == Touch::Private && line >= 16 && page.sharing[line - 16..line] == [sharing; 16] {
            let alike = |&at: &usize| [Untouched, ReadBy(me)].contains(&page.sharing[at]);
            lines |= (line..LINES).filter(alike).fold(0, |mask, at| mask | 1 << at);
            bits(lines).for_each(|at| page.sharing[at] = sharing);
        }
        page.used |= lines;
        if matches!(sharing, WrittenBy(_) | LentTo(_)) {
            self.soil(index, lines)?;
        }
        self.retag(index, lines);
        Ok(touch)
    }

    /// Threads race on the shared line at `address`, so the engine must see its every access.
    pub fn contend(&mut self, address: u64) {
        let (index, line) = self.locate(address);
        if self.pages[index].sharing[line] == Sharing::Shared {
            self.pages[index].sharing[line] = Sharing::Contended;
            self.retag(index, 1 << line);
        }
    }

    /// Counts an access to a shared line, and says whether the line looks like bulk data that
    /// `thread` has been handed, rather than like something that threads race on.
    pub fn is_worth_lending(&mut self, thread: ThreadId, address: u64) -> bool {
        let (index, line) = self.locate(address);
        let page = &mut self.pages[index];
        if page.sharing[line] != Sharing::Contended {
            return false;
        }
        if page.traffic.is_empty() {
            page.traffic.resize(LINES, Traffic::default());
            self.busy_pages.push(index as u32);
        }
        let (traffic, me) = (&mut page.traffic[line], thread.0 as u16);
        if traffic.thread != me {
            *traffic = Traffic { thread: me, streak: 0, handovers: traffic.handovers.min(16) + 1 };
        }
        traffic.streak = traffic.streak.saturating_add(1);
        u32::from(traffic.streak) >= 4 << (traffic.handovers / 2)
    }

    /// Makes a shared line `thread`'s own until another touches it. No buffer may hold a store
    /// to the line.
    pub fn lend(&mut self, thread: ThreadId, address: u64) {
        let (index, line) = self.locate(address);
        self.pages[index].sharing[line] = Sharing::LentTo(thread.0 as u16);
        self.retag(index, 1 << line);
    }

    /// The page's index and the line's, for an address that has been touched.
    fn locate(&self, address: u64) -> (usize, usize) {
        (self.slots[(address / PAGE) as usize] as usize - 1, (address % PAGE / LINE) as usize)
    }

    /// Whether the bytes, which lie in one dirty line, differ from those at the snapshot.
    pub fn has_changed(&self, range: Range<u64>) -> bool {
        let page = &self.pages[self.locate(range.start).0];
        let now = self.raw.bytes(range.clone());
        match &page.original {
            Some(original) => !original[(range.start % PAGE) as usize..].starts_with(now),
            None => now.iter().any(|&byte| byte != 0),
        }
    }

    /// The address and the contents of each page that the program may have written.
    pub fn written_pages(&self) -> impl Iterator<Item = (u64, &[u8])> {
        let addresses = self.dirty_pages.iter().map(|&index| self.pages[index as usize].address);
        addresses.map(|address| (address, self.raw.bytes(address..address + PAGE)))
    }

    /// Makes the present contents those that [`restore`](Self::restore) brings back.
    pub fn take_snapshot(&mut self) {
        for page in self.pages.drain(..) {
            self.tags[(page.address / LINE) as usize..][..LINES].fill([0; 2]);
            self.slots[(page.address / PAGE) as usize] = 0;
        }
        self.in_order.clear();
        self.dirty_pages.clear();
        self.busy_pages.clear();
        self.remapped.clear();
        self.snapshot = Some(self.regions.clone());
    }

    /// Goes back to the snapshot. What has been learnt of sharing stays.
    pub fn restore(&mut self) {
        for &index in &self.dirty_pages {
            let page = &self.pages[index as usize];
            let (lines, _) =
                self.raw.bytes_mut(page.address..page.address + PAGE).as_chunks_mut::<64>();
            match &page.original {
                Some(original) => {
                    let (original, _) = original.as_chunks::<64>();
                    bits(page.dirty).for_each(|line| lines[line] = original[line]);
                }
                None => bits(page.dirty).for_each(|line| lines[line] = [0; 64]),
            }
        }
        while let Some(index) = self.busy_pages.pop() {
            let page = &mut self.pages[index as usize];
            page.traffic = Vec::new();
            let loans = page.sharing.iter_mut().filter(|it| matches!(it, Sharing::LentTo(_)));
            loans.for_each(|sharing| *sharing = Sharing::Contended);
            self.retag(index as usize, u64::MAX);
        }
        if let Some(snapshot) = &self.snapshot {
            self.regions.copy_from(snapshot);
        }
        while let Some(range) = self.remapped.pop() {
            self.reprotect(&range);
        }
    }

    fn add_page(&mut self, address: u64) -> Result<usize, Refusal> {
        self.room = self.room.checked_sub(PAGE_COST).ok_or(Refusal::OutOfMemory)?;
        let index = self.pages.len();
        self.pages.push(Page::new(address, self.regions.protection(address)));
        self.slots[(address / PAGE) as usize] = index as u32 + 1;
        self.in_order.insert(address, index as u32);
        if self.snapshot.is_none() {
            // There is one thread, and nothing to restore.
            let page = &mut self.pages[index];
            (page.sharing, page.used, page.dirty) = ([Sharing::WrittenBy(0); LINES], !0, !0);
            self.dirty_pages.push(index as u32);
            self.retag(index, u64::MAX);
        }
        Ok(index)
    }

    /// Notes that some lines of a page are about to be written.
    fn soil(&mut self, index: usize, lines: u64) -> Result<(), Refusal> {
        let page = &mut self.pages[index];
        if page.dirty == 0 {
            let contents = self.raw.bytes(page.address..page.address + PAGE);
            if !is_zero(contents) {
                self.room = self.room.checked_sub(PAGE as usize).ok_or(Refusal::OutOfMemory)?;
                page.original = Some(contents.into());
            }
            self.dirty_pages.push(index as u32);
        }
        page.dirty |= lines;
        Ok(())
    }

    fn retag(&mut self, index: usize, lines: u64) {
        let page = &self.pages[index];
        let tags = &mut self.tags[(page.address / LINE) as usize..][..LINES];
        for line in bits(lines & page.used) {
            tags[line] = page.tags(line);
        }
    }
}

fn is_zero(page: &[u8]) -> bool {
    page == [0; PAGE as usize]
}
