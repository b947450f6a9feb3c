//! `epoll`, level-triggered and edge-triggered.

use super::super::Awaited;
use super::super::call::{Call, Reply, fail, unmodelled};
use super::channels::Edges;
use super::poll::{READABLE, TROUBLE, WRITABLE};
use super::{Files, Object, Timeout};

#[derive(Clone)]
pub(super) struct Interest {
    fd: i32,
    /// An index among the open files.
    pub open: usize,
    /// Events and flags, or 0 once a one-shot interest has been reported.
    wanted: u32,
    data: u64,
    /// The file's edges when it was last reported.
    reported: Option<Edges>,
}

impl Files {
    /// The events to report for an interest, if any, with the file's edges.
    pub(super) fn due(&self, interest: &Interest) -> Option<(u32, Edges)> {
        let (events, edges) = self.events(self.opens[interest.open].as_ref()?);
        let wants = |events| interest.wanted & events != 0;
        let is_news = interest.reported.is_none_or(|earlier| {
            let troubled = events & TROUBLE != 0;
            !wants(libc::EPOLLET as u32)
                || (wants(READABLE) || troubled) && earlier.arrivals != edges.arrivals
                || (wants(WRITABLE) || troubled) && earlier.departures != edges.departures
        });
        (is_news && wants(events)).then_some((events & interest.wanted, edges))
    }
}

impl Call<'_> {
    pub fn make_epoll(&mut self, flags: i32) -> Reply {
        self.files_mut().add(Object::Epoll(Vec::new()), flags | libc::O_RDWR)
    }

    pub fn control_epoll(&mut self, epoll: i32, operation: i32, fd: i32, event: u64) -> Reply {
        match self.open_of(fd)?.object {
            Object::Pipe { .. } | Object::Counter(_) | Object::Input | Object::Output(_) => {}
            Object::Epoll(_) | Object::Socket => {
                return unmodelled("`epoll` on another `epoll`, or on a socket");
            }
            _ => return fail(libc::EPERM),
        }
        let open = self.files().descriptor(fd)?.open;
        let new = if operation == libc::EPOLL_CTL_DEL {
            None
        } else {
            let (wanted, [data]) = (self.int(event)? | TROUBLE, self.words(event + 4)?);
            Some(Interest { fd, open, wanted, data, reported: None })
        };
        let interests = self.interests(epoll)?;
        match (operation, interests.iter().position(|it| (it.fd, it.open) == (fd, open))) {
            (libc::EPOLL_CTL_ADD, None) => {}
            (libc::EPOLL_CTL_ADD, Some(_)) => return fail(libc::EEXIST),
            (libc::EPOLL_CTL_MOD | libc::EPOLL_CTL_DEL, Some(at)) => _ = interests.remove(at),
            (libc::EPOLL_CTL_MOD | libc::EPOLL_CTL_DEL, None) => return fail(libc::ENOENT),
            _ => return fail(libc::EINVAL),
        }
        interests.extend(new);
        self.kernel.wake_for_files();
        Ok(0)
    }

    pub fn wait_on_epoll(
        &mut self,
        fd: i32,
        out: u64,
        most: i32,
        limit: Timeout,
        mask: u64,
    ) -> Reply {
        if most <= 0 {
            return fail(libc::EINVAL);
        }
        let (mut quiet, mut reported, mut bytes) = (Vec::new(), Vec::new(), Vec::new());
        for mut interest in std::mem::take(self.interests(fd)?) {
            let due = self.files().due(&interest).filter(|_| reported.len() < most as usize);
            let Some((events, edges)) = due else {
                quiet.push(interest);
                continue;
            };
            bytes.extend(events.to_le_bytes().into_iter().chain(interest.data.to_le_bytes()));
            interest.reported = Some(edges);
            if interest.wanted & libc::EPOLLONESHOT as u32 != 0 {
                interest.wanted = 0;
            }
            reported.push(interest);
        }
        // Those that were reported go last, so that each gets its turn.
        let count = reported.len() as u64;
        quiet.append(&mut reported);
        *self.interests(fd)? = quiet;
        if count == 0 {
            self.wait_for_events(Awaited::Event, limit, mask)?;
        }
        self.put(out, &bytes).map(|_| count)
    }

    fn interests(&mut self, fd: i32) -> Reply<&mut Vec<Interest>> {
        match &mut self.files_mut().open_mut(fd)?.object {
            Object::Epoll(interests) => Ok(interests),
            _ => fail(libc::EINVAL),
        }
    }
}
