//! Reading, writing and seeking.

use super::super::Awaited;
use super::super::call::{Call, Reply, fail, unmodelled};
use super::{Contents, Object};

/// Addresses and lengths in the program's memory.
type Buffers = [(u64, u64)];

/// The most that Linux moves in one call.
const MOST_BYTES: u64 = 0x7fff_f000;

fn total(buffers: &Buffers) -> u64 {
    buffers.iter().fold(0, |sum: u64, &(_, length)| sum.saturating_add(length)).min(MOST_BYTES)
}

impl Call<'_> {
    /// Reads an array of `struct iovec`.
    pub fn buffer_list(&mut self, address: u64, count: u64) -> Reply<Vec<(u64, u64)>> {
        if count > libc::UIO_MAXIOV as u64 {
            return fail(libc::EINVAL);
        }
        (0..count).map(|at| self.words(address.wrapping_add(16 * at)).map(Into::into)).collect()
    }

    pub fn read(&mut self, fd: i32, buffers: &Buffers, offset: Option<u64>) -> Reply {
        let (most, open) = (total(buffers), self.open_of(fd)?);
        if open.flags & libc::O_ACCMODE == libc::O_WRONLY {
            return fail(libc::EBADF);
        }
        let own_offset = open.offset;
        let bytes = match open.object {
            Object::File(_) | Object::Input => {
                let Some(contents) = self.contents(fd)? else { return fail(libc::EBADF) };
                let bytes = self.read_at(&contents, offset.unwrap_or(own_offset), most)?;
                if offset.is_none() {
                    self.files_mut().open_mut(fd)?.offset += bytes.len() as u64;
                }
                bytes
            }
            Object::Null => Vec::new(),
            Object::Zeros => self.afford(most as usize).map(|()| vec![0; most as usize])?,
            Object::Random => self.random_bytes(most.min(1 << 25) as usize),
            Object::Folder(..) => return fail(libc::EISDIR),
            _ if offset.is_some() => return fail(libc::ESPIPE),
            Object::Pipe { from: Some(pipe), .. } => self.read_pipe(fd, pipe, most as usize)?,
            Object::Counter(_) if most >= 8 => self.read_counter(fd)?.to_le_bytes().into(),
            _ => return fail(libc::EINVAL),
        };
        let mut rest = &bytes[..];
        for &(address, length) in buffers {
            let part;
            (part, rest) = rest.split_at(rest.len().min(length as usize));
            self.put(address, part)?;
        }
        Ok(bytes.len() as u64)
    }

    pub fn write(&mut self, fd: i32, buffers: &Buffers, offset: Option<u64>) -> Reply {
        let open = self.open_of(fd)?;
        if open.flags & libc::O_ACCMODE == libc::O_RDONLY {
            return fail(libc::EBADF);
        }
        let (object, flags, own_offset) = (open.object.clone(), open.flags, open.offset);
        if matches!(object, Object::Null | Object::Zeros | Object::Random) {
            return Ok(total(buffers));
        }
        self.afford(total(buffers) as usize)?;
        let mut bytes = Vec::new();
        for &(address, length) in buffers {
            bytes.extend(self.machine.read(address, length)?);
        }
        match object {
            Object::File(ref contents @ Contents::Node(node, _)) => {
                let appends = flags & libc::O_APPEND != 0;
                let start =
                    if appends { self.length(contents)? } else { offset.unwrap_or(own_offset) };
                let end = start.saturating_add(bytes.len() as u64);
                self.node_mut(node, end)?[start as usize..end as usize].copy_from_slice(&bytes);
                if offset.is_none() {
                    self.files_mut().open_mut(fd)?.offset = end;
                }
            }
            _ if offset.is_some() => return fail(libc::ESPIPE),
            Object::Output(stream) => self.outside.output[stream].extend(&bytes),
            Object::Pipe { to: Some(pipe), .. } => return self.write_pipe(fd, pipe, &bytes, true),
            Object::Counter(_) => {
                let Some(&word) = bytes.first_chunk() else { return fail(libc::EINVAL) };
                return self.write_counter(fd, u64::from_le_bytes(word));
            }
            _ => return fail(libc::EINVAL),
        }
        Ok(bytes.len() as u64)
    }

    /// `send`, on one of a pair of sockets.
    pub fn send(&mut self, fd: i32, address: u64, length: u64, quietly: bool) -> Reply {
        let Object::Pipe { from: Some(_), to: Some(pipe) } = self.open_of(fd)?.object else {
            return unmodelled("the system call `sendto`");
        };
        let bytes = self.machine.read(address, length)?.to_vec();
        self.write_pipe(fd, pipe, &bytes, !quietly)
    }

    pub fn seek(&mut self, fd: i32, distance: i64, whence: i32) -> Reply {
        let open = self.open_of(fd)?;
        let from = match (&open.object, whence) {
            (Object::Null | Object::Zeros | Object::Random, _) => return Ok(0),
            (Object::File(_) | Object::Folder(..), libc::SEEK_SET) => 0,
            (Object::File(_) | Object::Folder(..), libc::SEEK_CUR) => open.offset,
            (Object::File(contents), libc::SEEK_END) => self.length(contents)?,
            (Object::File(_) | Object::Folder(..), _) => return fail(libc::EINVAL),
            _ => return fail(libc::ESPIPE),
        };
        match from.checked_add_signed(distance).filter(|&to| to as i64 >= 0) {
            Some(to) => {
                self.files_mut().open_mut(fd)?.offset = to;
                Ok(to)
            }
            None => fail(libc::EINVAL),
        }
    }

    /// For a descriptor that is not ready: waits, or fails at once if it never blocks.
    pub(super) fn not_ready<T>(&mut self, fd: i32, awaited: Awaited) -> Reply<T> {
        if self.open_of(fd)?.blocks() {
            self.wait(awaited, None)?;
        }
        fail(libc::EAGAIN)
    }
}
