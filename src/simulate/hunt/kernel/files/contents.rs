//! The bytes of a regular file: reading them, changing them in memory, and mapping them.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::rc::Rc;

use super::super::super::end::End;
use super::super::super::layout::PAGE;
use super::super::super::memory::Protection;
use super::super::call::{Call, Halt, Reply, fail, unmodelled};
use super::Object;

#[derive(Clone)]
pub(crate) enum Contents {
    /// Open only for reading.
    Host(Rc<File>, Rc<Path>),
    /// The tree's node of this number.
    Node(usize, Rc<Path>),
    /// What the kernel makes up for a file in `/proc` or `/sys`.
    Text(Rc<Vec<u8>>),
}

impl Contents {
    pub fn path(&self) -> &Path {
        match self {
            Self::Host(_, path) | Self::Node(_, path) => path,
            Self::Text(_) => Path::new("/proc"),
        }
    }
}

impl Call<'_> {
    /// The file's bytes, if it is a regular file or standard input.
    pub(super) fn contents(&mut self, fd: i32) -> Reply<Option<Contents>> {
        Ok(match &self.open_of(fd)?.object {
            Object::File(contents) => Some(contents.clone()),
            Object::Input => {
                let input = self.outside.input().or_else(unmodelled)?;
                Some(Contents::Host(input, Path::new("/dev/stdin").into()))
            }
            _ => None,
        })
    }

    pub(super) fn length(&self, contents: &Contents) -> Reply {
        Ok(match contents {
            Contents::Host(file, _) => file.metadata()?.len(),
            Contents::Node(node, _) => self.files().tree.nodes[*node].bytes.len() as u64,
            Contents::Text(text) => text.len() as u64,
        })
    }

    pub(super) fn read_at(&self, contents: &Contents, offset: u64, most: u64) -> Reply<Vec<u8>> {
        let count = most.min(self.length(contents)?.saturating_sub(offset)) as usize;
        self.afford(count)?;
        let held = match contents {
            _ if count == 0 => return Ok(Vec::new()),
            Contents::Host(file, _) => {
                let mut bytes = vec![0; count];
                file.read_exact_at(&mut bytes, offset)?;
                return Ok(bytes);
            }
            Contents::Node(node, _) => &self.files().tree.nodes[*node].bytes,
            Contents::Text(text) => text,
        };
        Ok(held[offset as usize..][..count].to_vec())
    }

    /// A node's bytes, to be changed, made at least `length` long.
    pub(super) fn node_mut(&mut self, node: usize, length: u64) -> Reply<&mut Vec<u8>> {
        let known = &self.files().tree.nodes[node];
        if known.mapped {
            return unmodelled("writing to a file that is in a shared mapping");
        }
        self.afford((length as usize).saturating_sub(known.bytes.len()))?;
        let bytes = Rc::make_mut(&mut self.files_mut().tree.nodes[node].bytes);
        bytes.resize(bytes.len().max(length as usize), 0);
        Ok(bytes)
    }

    /// Ends the execution if files and output would outgrow the budget with `more` bytes.
    pub(super) fn afford(&self, more: usize) -> Reply<()> {
        let held =
            self.files().tree.size() + self.outside.output.iter().map(Vec::len).sum::<usize>();
        // A vector that grows may take twice its length.
        let fits = held.saturating_add(more) <= self.machine.memory.room() / 2;
        if fits { Ok(()) } else { Err(Halt::End(End::OutOfMemory)) }
    }

    pub fn truncate(&mut self, fd: i32, length: u64) -> Reply {
        match self.open_of(fd)? {
            open if open.flags & libc::O_ACCMODE == libc::O_RDONLY => fail(libc::EINVAL),
            &super::Open { object: Object::File(Contents::Node(node, _)), .. } => {
                self.node_mut(node, length)?.truncate(length as usize);
                Ok(0)
            }
            _ => fail(libc::EINVAL),
        }
    }

    pub fn set_mode(&mut self, fd: i32, mode: u32) -> Reply {
        let Object::File(Contents::Node(node, _)) = self.open_of(fd)?.object else {
            return unmodelled("`fchmod` on a file that is not open for writing");
        };
        self.files_mut().tree.nodes[node].mode = libc::S_IFREG | mode & 0o7777;
        Ok(0)
    }

    /// What `mmap` should map for a descriptor: a file's bytes, or else zeros.
    pub fn mappable(
        &mut self,
        fd: i32,
        shared: bool,
        allow: Protection,
    ) -> Reply<Option<Contents>> {
        let contents = self.contents(fd)?;
        match contents {
            None if matches!(self.open_of(fd)?.object, Object::Zeros) => {}
            None | Some(Contents::Text(_)) => return fail(libc::ENODEV),
            Some(_) if shared && allow.writes() => {
                return unmodelled("writing to a file through a shared mapping");
            }
            Some(Contents::Node(node, _)) => self.files_mut().tree.nodes[node].mapped |= shared,
            Some(Contents::Host(..)) => {}
        }
        Ok(contents)
    }

    /// Gives pages that have just been mapped a file's bytes. Beyond its end they hold zeros.
    pub fn fill_from(&mut self, contents: &Contents, range: &Range<u64>, offset: u64) -> Reply<()> {
        let count = self.length(contents)?.saturating_sub(offset).min(range.end - range.start);
        let pages = range.start..range.start + count.next_multiple_of(PAGE);
        let shares = |call: &mut Self| {
            matches!(contents, Contents::Host(file, _)
                if call.machine.memory.share_file(&pages, file, offset))
        };
        if count > 0 && !shares(self) {
            let bytes = self.read_at(contents, offset, count)?;
            self.machine.memory.fill(range.start..range.start + count)?.copy_from_slice(&bytes);
        }
        Ok(())
    }
}
