//! The calls that work on names: folders, links, removing and renaming.

use std::ffi::{CString, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::super::call::{Call, Reply, fail, unmodelled};
use super::Object;
use super::tree::{Found, Listed};

/// The address of a path, and the descriptor of the folder that it may be relative to.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub folder: i32,
    pub path: u64,
}

/// Asks the host whether this user may use a path in the ways of `access`.
pub(super) fn host_allows(path: &Path, ways: i32) -> Reply {
    let path = CString::new(path.as_os_str().as_bytes()).or(fail(libc::EINVAL))?;
    // SAFETY: the path ends in a 0, and the call changes nothing.
    match unsafe { libc::access(path.as_ptr(), ways) } {
        0 => Ok(0),
        _ => Err(std::io::Error::last_os_error().into()),
    }
}

impl Call<'_> {
    pub(super) fn resolve(&mut self, place: Place, follow: bool) -> Reply<(PathBuf, Found)> {
        let path = PathBuf::from(OsString::from_vec(self.string(place.path)?));
        if path.as_os_str().is_empty() {
            return fail(libc::ENOENT);
        }
        let base = if path.is_absolute() || place.folder == libc::AT_FDCWD {
            &self.files().folder
        } else {
            self.folder_of(place.folder)?
        };
        let tree = &self.files().tree;
        match tree.resolve(&base.join(&path), follow)? {
            (_, Found::Own(name)) if name == "exe" && follow => {
                tree.resolve(self.outside.program.path.as_ref(), true)
            }
            (_, found @ (Found::Host(_) | Found::Node(_)))
                if path.as_os_str().as_bytes().ends_with(b"/")
                    && follow
                    && !tree.is_folder(&found) =>
            {
                fail(libc::ENOTDIR)
            }
            resolved => Ok(resolved),
        }
    }

    fn folder_of(&self, fd: i32) -> Reply<&Path> {
        match &self.open_of(fd)?.object {
            Object::Folder(path, _) => Ok(path),
            _ => fail(libc::ENOTDIR),
        }
    }

    /// Fails unless the folder that holds `path` may be changed.
    pub(super) fn may_change(&self, path: &Path) -> Reply {
        match path.parent() {
            Some(parent) if self.files().tree.names.contains_key(parent) => Ok(0),
            Some(parent) => self.afford(0).and_then(|()| host_allows(parent, libc::W_OK)),
            None => fail(libc::EBUSY),
        }
    }

    pub fn access(&mut self, place: Place, ways: i32) -> Reply {
        match self.resolve(place, true)? {
            (_, Found::Nothing) => fail(libc::ENOENT),
            (_, Found::Node(_)) => Ok(0),
            (path, _) => host_allows(&path, ways),
        }
    }

    pub fn read_link(&mut self, place: Place, address: u64, most: u64) -> Reply {
        let target = match self.resolve(place, false)? {
            (_, Found::Nothing) => return fail(libc::ENOENT),
            (path, Found::Host(_)) => std::fs::read_link(path)?,
            (_, Found::Node(_)) => return fail(libc::EINVAL),
            (_, Found::Own(name)) if name == "exe" => {
                std::fs::canonicalize(&self.outside.program.path)?
            }
            (_, Found::Own(name)) if name == "cwd" => self.files().folder.clone(),
            // `/proc/self` passes for a plain folder.
            (_, Found::Own(name)) if !name.starts_with("fd/") => return fail(libc::EINVAL),
            (path, Found::Own(_)) => {
                return unmodelled(format_args!("the link {}", path.display()));
            }
        };
        let bytes = target.as_os_str().as_bytes();
        let count = bytes.len().min(most as usize);
        self.put(address, &bytes[..count]).map(|_| count as u64)
    }

    /// `getdents64`.
    pub fn read_folder(&mut self, fd: i32, address: u64, most: u64) -> Reply {
        let open = self.open_of(fd)?;
        let Object::Folder(path, listed) = &open.object else { return fail(libc::ENOTDIR) };
        let (path, mut next) = (path.clone(), open.offset);
        let listed: Rc<[Listed]> = match listed {
            Some(listed) if next > 0 => listed.clone(),
            _ => {
                let dots =
                    [".", ".."].map(|it| Listed { name: it.into(), inode: 1, kind: libc::DT_DIR });
                dots.into_iter().chain(self.files().tree.list(&path)?).collect()
            }
        };
        let mut bytes = Vec::new();
        for entry in listed.iter().skip(next as usize) {
            let (start, length) = (bytes.len(), (20 + entry.name.len()).next_multiple_of(8));
            if (start + length) as u64 > most {
                if start == 0 {
                    return fail(libc::EINVAL);
                }
                break;
            }
            next += 1;
            bytes.extend([entry.inode, next].into_iter().flat_map(u64::to_le_bytes));
            bytes.extend((length as u16).to_le_bytes().into_iter().chain([entry.kind]));
            bytes.extend(entry.name.as_bytes());
            bytes.resize(start + length, 0);
        }
        let open = self.files_mut().open_mut(fd)?;
        (open.object, open.offset) = (Object::Folder(path, Some(listed)), next);
        self.put(address, &bytes).map(|_| bytes.len() as u64)
    }

    pub fn get_folder(&mut self, address: u64, most: u64) -> Reply {
        let bytes = [self.files().folder.as_os_str().as_bytes(), &[0]].concat();
        if bytes.len() as u64 > most {
            return fail(libc::ERANGE);
        }
        self.put(address, &bytes).map(|_| bytes.len() as u64)
    }

    /// Goes to the folder at `place`, or else to the one that `fd` stands for.
    pub fn change_folder(&mut self, place: Option<Place>, fd: i32) -> Reply {
        self.files_mut().folder = match place.map(|place| self.resolve(place, true)).transpose()? {
            None => self.folder_of(fd)?.to_owned(),
            Some((path, found)) if self.files().tree.is_folder(&found) => path,
            Some((_, Found::Nothing)) => return fail(libc::ENOENT),
            Some(_) => return fail(libc::ENOTDIR),
        };
        Ok(0)
    }

    pub fn make_folder(&mut self, place: Place, mode: u32) -> Reply {
        let (path, Found::Nothing) = self.resolve(place, false)? else { return fail(libc::EEXIST) };
        self.may_change(&path)?;
        let files = self.files_mut();
        files.tree.make(&path, Vec::new(), libc::S_IFDIR | mode & 0o7777 & !files.umask);
        Ok(0)
    }

    pub fn remove(&mut self, place: Place, as_folder: bool) -> Reply {
        let (path, found) = self.resolve(place, false)?;
        match (self.files().tree.is_folder(&found), as_folder) {
            _ if matches!(found, Found::Nothing) => return fail(libc::ENOENT),
            (true, false) => return fail(libc::EISDIR),
            (false, true) => return fail(libc::ENOTDIR),
            (true, true) if !self.files().tree.list(&path)?.is_empty() => {
                return fail(libc::ENOTEMPTY);
            }
            _ => self.may_change(&path)?,
        };
        self.files_mut().tree.names.insert(path, None);
        Ok(0)
    }

    pub fn rename(&mut self, from: Place, to: Place) -> Reply {
        let ((old, found), (new, replaced)) =
            (self.resolve(from, false)?, self.resolve(to, false)?);
        let node = match found {
            Found::Nothing => return fail(libc::ENOENT),
            Found::Node(node) if !self.files().tree.is_folder(&found) => node,
            Found::Host(metadata) if metadata.is_file() => self.take_over(&old, &metadata, true)?,
            _ => return unmodelled("renaming anything but a regular file"),
        };
        if self.files().tree.is_folder(&replaced) {
            return fail(libc::EISDIR);
        }
        self.may_change(&old).and_then(|_| self.may_change(&new))?;
        self.files_mut().tree.names.extend([(old, None), (new, Some(node))]);
        Ok(0)
    }
}
