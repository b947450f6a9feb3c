//! `open`. Nothing of the host's is ever opened for writing.

use std::fmt::Write;
use std::fs::{File, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::rc::Rc;

use super::super::super::layout::MAIN_STACK;
use super::super::super::memory::Backing;
use super::super::CPUS;
use super::super::call::{Call, Reply, fail, unmodelled};
use super::paths::host_allows;
use super::tree::Found;
use super::{Contents, Object, Place};

fn text(text: impl Into<Vec<u8>>) -> Object {
    Object::File(Contents::Text(Rc::new(text.into())))
}

impl Call<'_> {
    pub fn open(&mut self, place: Place, flags: i32, mode: u32) -> Reply {
        let has = |wanted: i32| flags & wanted == wanted;
        let writes = flags & libc::O_ACCMODE != libc::O_RDONLY;
        let exclusive = has(libc::O_CREAT | libc::O_EXCL);
        let (path, found) = self.resolve(place, !has(libc::O_NOFOLLOW) && !exclusive)?;
        let is_folder = self.files().tree.is_folder(&found);
        let mode = libc::S_IFREG | mode & 0o7777 & !self.files().umask;
        let file = |node| Object::File(Contents::Node(node, path.as_path().into()));
        let object = match found {
            Found::Nothing if !has(libc::O_CREAT) => return fail(libc::ENOENT),
            Found::Nothing => {
                self.may_change(&path)?;
                file(self.files_mut().tree.make(&path, Vec::new(), mode))
            }
            _ if exclusive => return fail(libc::EEXIST),
            // Callers then make a file with a name, and remove it.
            _ if has(libc::O_TMPFILE) => return fail(libc::EOPNOTSUPP),
            _ if is_folder && writes => return fail(libc::EISDIR),
            _ if is_folder => Object::Folder(path.as_path().into(), None),
            Found::Own(name) => match name.strip_prefix("fd/").and_then(|fd| fd.parse().ok()) {
                Some(fd @ 0..=2) => return self.duplicate(fd, 0, has(libc::O_CLOEXEC)),
                _ => self.own_file(&name, &path, writes)?,
            },
            Found::Host(metadata) if metadata.is_symlink() => return fail(libc::ELOOP),
            _ if has(libc::O_DIRECTORY) => return fail(libc::ENOTDIR),
            Found::Node(node) => {
                if writes && has(libc::O_TRUNC) {
                    self.node_mut(node, 0)?.clear();
                }
                file(node)
            }
            Found::Host(metadata) if !metadata.is_file() => device(&path)?,
            Found::Host(_) if path.starts_with("/proc") || path.starts_with("/sys") => {
                self.system_file(&path, writes)?
            }
            Found::Host(metadata) if writes => {
                host_allows(&path, libc::W_OK)?;
                file(self.take_over(&path, &metadata, !has(libc::O_TRUNC))?)
            }
            Found::Host(_) => {
                let opened = File::open(&path);
                if opened.as_ref().is_err_and(|error| error.raw_os_error() == Some(libc::EMFILE)) {
                    return unmodelled("more open files than `ulimit -n` allows the engine");
                }
                Object::File(Contents::Host(Rc::new(opened?), path.as_path().into()))
            }
        };
        self.files_mut().add(object, flags)
    }

    /// Puts a node in the place of a file of the host's, for those who have it open too.
    pub(super) fn take_over(
        &mut self,
        path: &Path,
        metadata: &Metadata,
        keep: bool,
    ) -> Reply<usize> {
        let memory = &self.machine.memory;
        let is_shared = |backing| {
            matches!(backing, Backing::File { file, shared: true, .. }
                if memory.files()[file as usize] == path)
        };
        if memory.regions().all().iter().any(|region| is_shared(region.backing)) {
            return unmodelled("changing a file that is in a shared mapping");
        }
        self.afford(if keep { metadata.len() as usize } else { 0 })?;
        let bytes = if keep { std::fs::read(path)? } else { Vec::new() };
        let files = self.files_mut();
        let node = files.tree.make(path, bytes, metadata.mode());
        for open in files.opens.iter_mut().flatten() {
            if matches!(&open.object, Object::File(Contents::Host(_, its)) if **its == *path) {
                open.object = Object::File(Contents::Node(node, path.into()));
            }
        }
        Ok(node)
    }

    fn system_file(&mut self, path: &Path, writes: bool) -> Reply<Object> {
        if writes {
            return unmodelled(format_args!("writing to {}", path.display()));
        }
        let of_cpus = path.strip_prefix("/sys/devices/system/cpu").ok().and_then(Path::to_str);
        if matches!(of_cpus, Some("online" | "possible" | "present")) {
            return Ok(text(format!("0-{}\n", CPUS - 1)));
        }
        Ok(Object::File(Contents::Text(self.outside.frozen(path)?)))
    }

    fn own_file(&mut self, name: &str, path: &Path, writes: bool) -> Reply<Object> {
        match name {
            // Naming another thread.
            _ if writes && name.ends_with("comm") => Ok(Object::Null),
            "maps" if !writes => Ok(text(self.describe_regions())),
            "cmdline" if !writes => {
                let arguments = self.outside.program.arguments.iter();
                Ok(text(
                    arguments.flat_map(|it| [it.as_bytes(), &[0]].concat()).collect::<Vec<_>>(),
                ))
            }
            // No control group, so that the number of processors is the same on every host.
            "cgroup" if !writes => Ok(text("")),
            "mountinfo" | "mounts" => self.system_file(path, writes),
            _ => unmodelled(format_args!("the file {}", path.display())),
        }
    }

    fn describe_regions(&self) -> String {
        let (memory, mut lines) = (&self.machine.memory, String::new());
        for region in memory.regions().all() {
            let (start, end, allows) = (region.start, region.end, region.protection);
            let letters = [(allows.reads(), 'r'), (allows.writes(), 'w'), (allows.executes(), 'x')];
            let letters: String =
                letters.map(|(has, it)| if has { it } else { '-' }).iter().collect();
            let stack = Path::new(if end == MAIN_STACK.end { "[stack]" } else { "" });
            let (name, offset) = memory.file_at(start).unwrap_or((stack, 0));
            let name = name.display();
            let _ = writeln!(lines, "{start:08x}-{end:08x} {letters}p {offset:08x} 00:00 0 {name}");
        }
        lines
    }
}

fn device(path: &Path) -> Reply<Object> {
    match path.to_str() {
        Some("/dev/null") => Ok(Object::Null),
        Some("/dev/zero") => Ok(Object::Zeros),
        Some("/dev/random" | "/dev/urandom") => Ok(Object::Random),
        Some("/dev/tty") => fail(libc::ENXIO),
        _ => unmodelled(format_args!("opening the special file {}", path.display())),
    }
}
