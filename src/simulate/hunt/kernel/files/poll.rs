//! Whether a descriptor is ready, and `poll` and `select`.

use super::super::Awaited;
use super::super::call::{Call, Reply, fail};
use super::super::clock::split;
use super::channels::Edges;
use super::{Files, MOST_DESCRIPTORS, Object, Open};

/// Events have the same bits for `poll` and for `epoll`.
pub(super) const READABLE: u32 = (libc::EPOLLIN | libc::EPOLLRDNORM) as u32;
pub(super) const WRITABLE: u32 = (libc::EPOLLOUT | libc::EPOLLWRNORM) as u32;
/// These are reported whether or not they were asked for.
pub(super) const TROUBLE: u32 = (libc::EPOLLERR | libc::EPOLLHUP) as u32;

/// A limit on a wait, as a call gives it. A negative number or a null pointer means none.
#[derive(Clone, Copy)]
pub(crate) enum Timeout {
    Millis(i32),
    Timespec(u64),
    Timeval(u64),
}

impl Files {
    /// The events that hold for an open file, and its edges so far.
    pub(super) fn events(&self, open: &Open) -> (u32, Edges) {
        let when = |holds: bool, events| if holds { events } else { 0 };
        match &open.object {
            &Object::Pipe { from, to } => {
                let (mut events, mut edges) = (0, Edges::default());
                let is_socket = from.is_some() && to.is_some();
                if let Some(pipe) = from.map(|pipe| &self.pipes[pipe]) {
                    let at_end = when(is_socket, READABLE | libc::EPOLLRDHUP as u32);
                    events |= when(!pipe.bytes.is_empty(), READABLE);
                    events |= when(pipe.writer_closed, libc::EPOLLHUP as u32 | at_end);
                    edges.arrivals = pipe.edges.arrivals;
                }
                if let Some(pipe) = to.map(|pipe| &self.pipes[pipe]) {
                    events |= when(pipe.room() >= libc::PIPE_BUF, WRITABLE);
                    events |= when(pipe.reader_closed && !is_socket, libc::EPOLLERR as u32);
                    edges.departures = pipe.edges.departures;
                }
                (events, edges)
            }
            Object::Counter(counter) => {
                let has_room = counter.timer.is_none() && counter.value < u64::MAX - 1;
                (when(counter.value > 0, READABLE) | when(has_room, WRITABLE), counter.edges)
            }
            Object::Epoll(interests) => {
                let any = interests.iter().any(|interest| self.due(interest).is_some());
                (when(any, READABLE), Edges::default())
            }
            Object::Input => (READABLE, Edges::default()),
            Object::Output(_) => (WRITABLE, Edges::default()),
            _ => (READABLE | WRITABLE, Edges::default()),
        }
    }
}

impl Call<'_> {
    pub fn poll(&mut self, list: u64, count: u64, timeout: Timeout, mask: u64) -> Reply {
        if count > MOST_DESCRIPTORS as u64 {
            return fail(libc::EINVAL);
        }
        let mut results = Vec::new();
        for entry in (0..count).map(|index| list.wrapping_add(8 * index)) {
            let [word] = self.words(entry)?;
            let (fd, wanted) = (word as i32, u32::from((word >> 32) as u16));
            let events = match self.open_of(fd) {
                _ if fd < 0 => 0,
                Ok(open) => self.files().events(open).0 & (wanted | TROUBLE),
                Err(_) => libc::POLLNVAL as u32,
            };
            results.push((entry + 6, events as u16));
        }
        let ready = results.iter().filter(|&&(_, events)| events != 0).count();
        if ready == 0 {
            let idle = count == 0;
            self.wait_for_events(if idle { Awaited::Time } else { Awaited::Event }, timeout, mask)?;
        }
        for (address, events) in results {
            self.put(address, &events.to_le_bytes())?;
        }
        Ok(ready as u64)
    }

    pub fn select(&mut self, count: i32, sets: [u64; 3], timeout: Timeout, mask: u64) -> Reply {
        let Some(count) = usize::try_from(count).ok().filter(|&it| it <= MOST_DESCRIPTORS) else {
            return fail(libc::EINVAL);
        };
        let wanted = [READABLE | TROUBLE, WRITABLE | libc::EPOLLERR as u32, 0];
        let (mut results, mut ready) = (Vec::new(), 0);
        for (address, wanted) in sets.into_iter().zip(wanted).filter(|&(set, _)| set != 0) {
            let mut set = self.machine.read(address, count.div_ceil(8) as u64)?.to_vec();
            for fd in 0..8 * set.len() {
                let holds = fd < count
                    && set[fd / 8] >> (fd % 8) & 1 == 1
                    && self.files().events(self.open_of(fd as i32)?).0 & wanted != 0;
                set[fd / 8] &= !(u8::from(!holds) << (fd % 8));
                ready += u64::from(holds);
            }
            results.push((address, set));
        }
        if ready == 0 {
            let idle = count == 0;
            self.wait_for_events(if idle { Awaited::Time } else { Awaited::Event }, timeout, mask)?;
        }
        if let Some(deadline) = self.deadline(None) {
            // Unlike the others, this call says how much of its time is left.
            let left = deadline.saturating_sub(self.now());
            match timeout {
                Timeout::Timespec(address) => self.put_words(address, &split(left, 1))?,
                Timeout::Timeval(address) => self.put_words(address, &split(left, 1000))?,
                Timeout::Millis(_) => 0,
            };
        }
        for (address, set) in results {
            self.put(address, &set)?;
        }
        Ok(ready)
    }

    /// Returns `Ok` only when the time is up. `mask` is the address of a signal mask, or null.
    pub(super) fn wait_for_events(
        &mut self,
        what: Awaited,
        timeout: Timeout,
        mask: u64,
    ) -> Reply<()> {
        let nanoseconds = match timeout {
            Timeout::Millis(..0) | Timeout::Timespec(0) | Timeout::Timeval(0) => u64::MAX,
            Timeout::Millis(millis) => millis as u64 * 1_000_000,
            Timeout::Timespec(address) => self.duration(address, 1)?,
            Timeout::Timeval(address) => self.duration(address, 1000)?,
        };
        self.mask_meanwhile(mask)?;
        self.wait(what, self.after(nanoseconds))
    }
}
