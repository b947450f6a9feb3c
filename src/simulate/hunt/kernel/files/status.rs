//! `stat` and its kin.

use std::ffi::CString;
use std::fs::Metadata;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;

use super::super::call::{Call, Reply, fail, unmodelled};
use super::super::clock::{origin, split};
use super::tree::Found;
use super::{Contents, Object, Place};

/// A `struct stat`.
type Status = [u64; 18];

/// The time of last access is given as that of the last change, since reading alters it.
fn of_host(it: &Metadata) -> Status {
    let [modified, m_nanos, changed, c_nanos] =
        [it.mtime(), it.mtime_nsec(), it.ctime(), it.ctime_nsec()].map(|time| time as u64);
    let mut status = [0; 18];
    status[..9].copy_from_slice(&[
        it.dev(),
        it.ino(),
        it.nlink(),
        u64::from(it.mode()) | u64::from(it.uid()) << 32,
        it.gid().into(),
        it.rdev(),
        it.size(),
        it.blksize(),
        it.blocks(),
    ]);
    status[9..15].copy_from_slice(&[modified, m_nanos, modified, m_nanos, changed, c_nanos]);
    status
}

impl Call<'_> {
    pub fn stat(&mut self, place: Place, address: u64, flags: i32) -> Reply {
        if flags & libc::AT_EMPTY_PATH != 0 && (place.path == 0 || self.bytes(place.path)? == [0]) {
            return self.stat_open(place.folder, address);
        }
        let (path, found) = self.resolve(place, flags & libc::AT_SYMLINK_NOFOLLOW == 0)?;
        let status = match found {
            Found::Own(name) => match name.strip_prefix("fd/").and_then(|fd| fd.parse().ok()) {
                Some(fd) => return self.stat_open(fd, address),
                None if name.starts_with("task") || name == "fd" => {
                    return unmodelled(format_args!("the status of {}", path.display()));
                }
                None => self.made_up(0, std::fs::metadata(path)?.mode(), 0),
            },
            found => self.status(found)?,
        };
        self.put_words(address, &status)
    }

    pub fn stat_open(&mut self, fd: i32, address: u64) -> Reply {
        let (files, tree) = (self.files(), &self.files().tree);
        let status = if fd == libc::AT_FDCWD {
            self.status(tree.resolve(&files.folder, true)?.1)?
        } else {
            let plain = |kind| self.made_up(1 << 32 | fd as u64, kind | 0o600, 0);
            match &self.open_of(fd)?.object {
                Object::File(Contents::Host(file, _)) => of_host(&file.metadata()?),
                Object::File(Contents::Node(node, _)) => self.status(Found::Node(*node))?,
                Object::File(Contents::Text(_)) => plain(libc::S_IFREG),
                Object::Folder(path, _) => self.status(tree.resolve(path, true)?.1)?,
                Object::Null | Object::Zeros | Object::Random => plain(libc::S_IFCHR),
                Object::Socket | Object::Pipe { from: Some(_), to: Some(_) } => {
                    plain(libc::S_IFSOCK)
                }
                Object::Input | Object::Output(_) | Object::Pipe { .. } => plain(libc::S_IFIFO),
                Object::Counter(_) | Object::Epoll(_) => plain(0),
            }
        };
        self.put_words(address, &status)
    }

    /// `statfs`: the host's kind of file system, always half full.
    pub fn stat_file_system(&mut self, place: Place, address: u64) -> Reply {
        let path = match self.resolve(place, true)? {
            (_, Found::Nothing) => return fail(libc::ENOENT),
            (_, Found::Node(_)) => "/".into(),
            (path, _) => path,
        };
        let path = CString::new(path.into_os_string().into_vec()).or(fail(libc::EINVAL))?;
        let mut facts = [0_u64; 15];
        // SAFETY: the path ends in a 0, and the kernel's `struct statfs` has 15 words.
        if unsafe { libc::syscall(libc::SYS_statfs, path.as_ptr(), facts.as_mut_ptr()) } != 0 {
            return Err(std::io::Error::last_os_error().into());
        }
        (facts[3], facts[4], facts[6]) = (facts[2] / 2, facts[2] / 2, facts[5] / 2);
        self.put_words(address, &facts)
    }

    fn status(&self, found: Found) -> Reply<Status> {
        match found {
            Found::Host(metadata) => Ok(of_host(&metadata)),
            Found::Node(number) => {
                let node = &self.files().tree.nodes[number];
                Ok(self.made_up(number as u64 + 1, node.mode, node.bytes.len() as u64))
            }
            Found::Nothing | Found::Own(_) => fail(libc::ENOENT),
        }
    }

    /// For something on a device of its own that belongs to this user, and is as old as the run.
    fn made_up(&self, inode: u64, mode: u32, size: u64) -> Status {
        let (user, group) = (self.identity(libc::SYS_geteuid), self.identity(libc::SYS_getegid));
        let [time, _] = split(origin(libc::CLOCK_REALTIME).unwrap_or(0), 1);
        let (owned, blocks) = (u64::from(mode) | user << 32, size.div_ceil(512));
        [0xffff, inode, 1, owned, group, 0, size, 4096, blocks, time, 0, time, 0, time, 0, 0, 0, 0]
    }
}
