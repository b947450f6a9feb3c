//! Descriptors, and the things that they stand for.

mod channels;
mod contents;
mod epoll;
mod open;
mod outside;
mod paths;
mod poll;
mod status;
mod transfer;
mod tree;

use std::path::{Path, PathBuf};
use std::rc::Rc;

use channels::{Counter, Pipe};
use contents::Contents;
use epoll::Interest;
pub(crate) use outside::{Input, Outside};
pub(super) use paths::Place;
pub(super) use poll::Timeout;
use tree::{Listed, Tree};

use super::call::{Call, Halt, Reply, fail, unmodelled};

pub(super) const MOST_DESCRIPTORS: usize = 4096;

#[derive(Clone)]
pub(super) struct Files {
    descriptors: Vec<Option<Descriptor>>,
    opens: Vec<Option<Open>>,
    pipes: Vec<Pipe>,
    tree: Tree,
    folder: PathBuf,
    umask: u32,
}

#[derive(Clone, Copy)]
struct Descriptor {
    /// An index in `opens`.
    open: usize,
    close_on_exec: bool,
}

/// An open file, which several descriptors may share.
#[derive(Clone)]
pub(super) struct Open {
    object: Object,
    flags: i32,
    offset: u64,
}

#[derive(Clone)]
enum Object {
    /// Standard input.
    Input,
    /// Standard output or standard error: 0 or 1.
    Output(usize),
    File(Contents),
    /// Its entries are listed when the first is read.
    Folder(Rc<Path>, Option<Rc<[Listed]>>),
    Null,
    Zeros,
    Random,
    /// Indices in `pipes`. One of a pair of sockets has both.
    Pipe {
        from: Option<usize>,
        to: Option<usize>,
    },
    /// An `eventfd` or a `timerfd`.
    Counter(Counter),
    Epoll(Vec<Interest>),
    /// One that is connected to nothing.
    Socket,
}

impl Open {
    fn blocks(&self) -> bool {
        self.flags & libc::O_NONBLOCK == 0
    }
}

impl Files {
    pub fn new(folder: &Path) -> Self {
        let standard = [
            (Object::Input, libc::O_RDONLY),
            (Object::Output(0), libc::O_WRONLY),
            (Object::Output(1), libc::O_WRONLY),
        ];
        Self {
            descriptors: (0..3)
                .map(|open| Some(Descriptor { open, close_on_exec: false }))
                .collect(),
            opens: standard.map(|(object, flags)| Some(Open { object, flags, offset: 0 })).into(),
            pipes: Vec::new(),
            tree: Tree::default(),
            folder: folder.to_owned(),
            umask: 0o022,
        }
    }

    fn descriptor(&self, fd: i32) -> Reply<Descriptor> {
        self.descriptors.get(fd as usize).copied().flatten().ok_or(Halt::Errno(libc::EBADF))
    }

    fn open(&self, fd: i32) -> Reply<&Open> {
        self.opens[self.descriptor(fd)?.open].as_ref().ok_or(Halt::Errno(libc::EBADF))
    }

    fn open_mut(&mut self, fd: i32) -> Reply<&mut Open> {
        let index = self.descriptor(fd)?.open;
        self.opens[index].as_mut().ok_or(Halt::Errno(libc::EBADF))
    }

    /// Gives an object the lowest free descriptor. `flags` are as for `open`.
    fn add(&mut self, object: Object, flags: i32) -> Reply {
        let open = vacancy(&mut self.opens, 0);
        let fd = self.name(Descriptor { open, close_on_exec: flags & libc::O_CLOEXEC != 0 }, 0)?;
        let flags = flags & (libc::O_ACCMODE | libc::O_APPEND | libc::O_NONBLOCK);
        self.opens[open] = Some(Open { object, flags, offset: 0 });
        Ok(fd)
    }

    fn name(&mut self, descriptor: Descriptor, least: usize) -> Reply {
        let fd = vacancy(&mut self.descriptors, least.min(MOST_DESCRIPTORS));
        if fd >= MOST_DESCRIPTORS {
            return unmodelled(format_args!("more than {MOST_DESCRIPTORS} descriptors"));
        }
        self.descriptors[fd] = Some(descriptor);
        Ok(fd as u64)
    }

    fn close(&mut self, fd: i32) -> Reply {
        let open = self.descriptor(fd)?.open;
        self.descriptors[fd as usize] = None;
        if self.descriptors.iter().flatten().any(|other| other.open == open) {
            return Ok(0);
        }
        if let Some(Open { object: Object::Pipe { from, to }, .. }) = self.opens[open].take() {
            from.into_iter().for_each(|pipe| self.pipes[pipe].close_reader());
            to.into_iter().for_each(|pipe| self.pipes[pipe].close_writer());
        }
        for other in self.opens.iter_mut().flatten() {
            if let Object::Epoll(interests) = &mut other.object {
                interests.retain(|interest| interest.open != open);
            }
        }
        Ok(0)
    }
}

/// The first empty slot from `least` on, which is made if need be.
fn vacancy<T>(slots: &mut Vec<Option<T>>, least: usize) -> usize {
    let slot = (least..slots.len()).find(|&slot| slots[slot].is_none());
    slot.unwrap_or_else(|| {
        slots.resize_with(slots.len().max(least) + 1, || None);
        slots.len() - 1
    })
}

impl Call<'_> {
    fn files(&self) -> &Files {
        &self.kernel.process.files
    }

    fn files_mut(&mut self) -> &mut Files {
        Rc::make_mut(&mut self.kernel.process.files)
    }

    pub fn open_of(&self, fd: i32) -> Reply<&Open> {
        self.files().open(fd)
    }

    pub fn close(&mut self, fd: i32) -> Reply {
        // Linux would keep the file open for a call that is waiting on it.
        let waits_on =
            |it| matches!(it, super::Awaited::Input(n) | super::Awaited::Room(n) if n == fd);
        if self.kernel.alive().any(|(_, it)| it.wait.is_some_and(|wait| waits_on(wait.awaited))) {
            return unmodelled("closing a descriptor while another thread waits on it");
        }
        self.files_mut().close(fd)?;
        self.kernel.wake_for_files();
        self.kernel.find_next_due();
        Ok(0)
    }

    pub fn duplicate(&mut self, fd: i32, least: usize, close_on_exec: bool) -> Reply {
        let open = self.files().descriptor(fd)?.open;
        self.files_mut().name(Descriptor { open, close_on_exec }, least)
    }

    pub fn duplicate_as(&mut self, fd: i32, new: i32, close_on_exec: bool) -> Reply {
        self.open_of(fd)?;
        if new < 0 {
            return fail(libc::EBADF);
        }
        if new == fd {
            return Ok(new as u64);
        }
        if self.open_of(new).is_ok() {
            self.close(new)?;
        }
        self.duplicate(fd, new as usize, close_on_exec)
    }

    /// `fcntl`.
    pub fn control(&mut self, fd: i32, command: i32, argument: u64) -> Reply {
        let (descriptor, flags) = (self.files().descriptor(fd)?, self.open_of(fd)?.flags);
        match command {
            libc::F_DUPFD => self.duplicate(fd, argument as u32 as usize, false),
            libc::F_DUPFD_CLOEXEC => self.duplicate(fd, argument as u32 as usize, true),
            libc::F_GETFD => Ok(descriptor.close_on_exec.into()),
            libc::F_SETFD => {
                let changed = Descriptor { close_on_exec: argument & 1 == 1, ..descriptor };
                self.files_mut().descriptors[fd as usize] = Some(changed);
                Ok(0)
            }
            libc::F_GETFL => Ok(flags as u64),
            libc::F_SETFL => {
                let settable = argument as i32 & (libc::O_APPEND | libc::O_NONBLOCK);
                self.files_mut().open_mut(fd)?.flags = flags & libc::O_ACCMODE | settable;
                Ok(0)
            }
            // A process never stands in the way of its own locks.
            libc::F_SETLK | libc::F_SETLKW => Ok(0),
            libc::F_GETLK => self.put(argument, &(libc::F_UNLCK as i16).to_le_bytes()),
            libc::F_GETPIPE_SZ => Ok(channels::PIPE_CAPACITY as u64),
            _ => unmodelled(format_args!("`fcntl` command {command}")),
        }
    }

    /// `ioctl`.
    pub fn device_control(&mut self, fd: i32, request: u32, argument: u64) -> Reply {
        let open = self.open_of(fd)?;
        match (request as _, &open.object) {
            (libc::FIOCLEX, _) => self.control(fd, libc::F_SETFD, 1),
            (libc::FIONCLEX, _) => self.control(fd, libc::F_SETFD, 0),
            (libc::FIONBIO, _) => {
                let others = open.flags & !libc::O_NONBLOCK;
                let own = if self.int(argument)? == 0 { 0 } else { libc::O_NONBLOCK };
                self.control(fd, libc::F_SETFL, (others | own) as u64)
            }
            (libc::FIONREAD, &Object::Pipe { from: Some(pipe), .. }) => {
                let waiting = self.files().pipes[pipe].bytes.len() as u32;
                self.put(argument, &waiting.to_le_bytes())
            }
            // Nothing is a terminal.
            (other, _) if other != libc::FIONREAD && request >> 8 & 0xff == u32::from(b'T') => {
                fail(libc::ENOTTY)
            }
            _ => unmodelled(format_args!("`ioctl` request {request:#x}")),
        }
    }

    pub fn set_umask(&mut self, mask: u32) -> u64 {
        std::mem::replace(&mut self.files_mut().umask, mask & 0o777).into()
    }
}
