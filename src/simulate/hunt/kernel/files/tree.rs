//! The file system as the program sees it: the host's, under a layer of changes held in memory.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{self, Metadata};
use std::os::unix::fs::DirEntryExt;
use std::path::{Component, Path, PathBuf};
use std::rc::Rc;

use super::super::PROCESS_ID;
use super::super::call::{Reply, fail};

/// Where the files that describe the program itself are. The host's would describe the engine.
pub(super) const OWN_FOLDER: &str = "/proc/self";

/// A file or a folder that the program has made, or has opened for writing.
#[derive(Clone)]
pub(super) struct Node {
    pub bytes: Rc<Vec<u8>>,
    /// With the bits for its kind.
    pub mode: u32,
    /// Whether it has ever been in a shared mapping.
    pub mapped: bool,
}

/// What a path leads to.
pub(super) enum Found {
    Nothing,
    Node(usize),
    Host(Metadata),
    /// Something in [`OWN_FOLDER`], by the rest of its path.
    Own(String),
}

/// An entry of a folder.
pub(super) struct Listed {
    pub name: OsString,
    pub inode: u64,
    pub kind: u8,
}

#[derive(Clone, Default)]
pub(super) struct Tree {
    /// An index in `nodes`, or `None` for what has been removed.
    pub names: BTreeMap<PathBuf, Option<usize>>,
    pub nodes: Vec<Node>,
}

impl Tree {
    pub fn make(&mut self, path: &Path, bytes: Vec<u8>, mode: u32) -> usize {
        self.nodes.push(Node { bytes: Rc::new(bytes), mode, mapped: false });
        self.names.insert(path.to_owned(), Some(self.nodes.len() - 1));
        self.nodes.len() - 1
    }

    /// The memory that the changes take.
    pub fn size(&self) -> usize {
        self.nodes.iter().map(|node| node.bytes.len() + 256).sum()
    }

    pub fn is_folder(&self, found: &Found) -> bool {
        match found {
            Found::Node(node) => self.nodes[*node].mode & libc::S_IFMT == libc::S_IFDIR,
            Found::Host(metadata) => metadata.is_dir(),
            Found::Nothing | Found::Own(_) => false,
        }
    }

    /// Follows an absolute path to one without links or dots, and says what is there. Only its
    /// last part may be missing, and a link there is followed only if `follow` is set.
    pub fn resolve(&self, path: &Path, follow: bool) -> Reply<(PathBuf, Found)> {
        let mut path = path.to_owned();
        'links: for _ in 0..40 {
            let (mut reached, mut found) = (PathBuf::from("/"), None);
            let mut rest = path.components();
            while let Some(part) = rest.next() {
                match found.take() {
                    Some(Found::Nothing) => return fail(libc::ENOENT),
                    Some(other) if !self.is_folder(&other) => return fail(libc::ENOTDIR),
                    _ => {}
                }
                let Component::Normal(name) = part else {
                    if part == Component::ParentDir {
                        reached.pop();
                    }
                    continue;
                };
                let is_own = |name: &str| {
                    matches!(name, "self" | "thread-self") || name.parse() == Ok(PROCESS_ID)
                };
                if reached == Path::new("/proc") && name.to_str().is_some_and(is_own) {
                    let inside = rest.as_path().to_string_lossy().into_owned();
                    return Ok((Path::new(OWN_FOLDER).join(&inside), Found::Own(inside)));
                }
                reached.push(name);
                let here = self.look_at(&reached)?;
                let is_last = rest.clone().next().is_none();
                if matches!(&here, Found::Host(it) if it.is_symlink()) && (follow || !is_last) {
                    let target = reached.with_file_name("").join(fs::read_link(&reached)?);
                    path = target.join(rest.as_path());
                    continue 'links;
                }
                found = Some(here);
            }
            let found = found.map_or_else(|| self.look_at(&reached), Ok)?;
            return Ok((reached, found));
        }
        fail(libc::ELOOP)
    }

    fn look_at(&self, path: &Path) -> Reply<Found> {
        if let Some(name) = self.names.get(path) {
            return Ok(name.map_or(Found::Nothing, Found::Node));
        }
        if path.parent().is_some_and(|parent| self.names.contains_key(parent)) {
            return Ok(Found::Nothing);
        }
        match fs::symlink_metadata(path) {
            Ok(metadata) => Ok(Found::Host(metadata)),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(Found::Nothing),
            Err(error) => Err(error.into()),
        }
    }

    /// The entries of a folder, without the dots.
    pub fn list(&self, folder: &Path) -> Reply<Vec<Listed>> {
        let mut entries = Vec::new();
        if !self.names.contains_key(folder) {
            for entry in fs::read_dir(folder)? {
                let entry = entry?;
                let kind = match entry.file_type()? {
                    kind if kind.is_dir() => libc::DT_DIR,
                    kind if kind.is_file() => libc::DT_REG,
                    kind if kind.is_symlink() => libc::DT_LNK,
                    _ => libc::DT_UNKNOWN,
                };
                if !self.names.contains_key(&entry.path()) {
                    entries.push(Listed { name: entry.file_name(), inode: entry.ino(), kind });
                }
            }
        }
        for (path, node) in self.names.iter().filter(|(path, _)| path.parent() == Some(folder)) {
            if let (Some(node), Some(name)) = (*node, path.file_name()) {
                let kind = (self.nodes[node].mode >> 12) as u8;
                entries.push(Listed { name: name.to_owned(), inode: node as u64 + 1, kind });
            }
        }
        Ok(entries)
    }
}
