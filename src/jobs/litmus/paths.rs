//! From the paths on the command line to the tests that they stand for.

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};

use crate::base::input::{self, Lines};
use crate::base::{Error, Result, bail, files};
use crate::jobs::litmus::{self, Builtin, Test};

/// How deep folders and lists may nest.
const MAX_DEPTH: usize = 64;

pub(crate) enum TestSource {
    File(PathBuf),
    Builtin(Builtin),
}

impl TestSource {
    pub fn read(&self) -> Result<Test> {
        match self {
            Self::File(path) => litmus::read(input::open(path)?),
            Self::Builtin(builtin) => litmus::parse(builtin.text),
        }
    }
}

impl fmt::Display for TestSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Builtin(builtin) => f.write_str(builtin.name),
        }
    }
}

/// The tests in order, with an error in the place of whatever cannot be listed.
pub(crate) fn expand(paths: &[PathBuf]) -> Vec<Result<TestSource>> {
    let expand_one = |path: &PathBuf| {
        let mut walk = Walk::default();
        match resolve(Path::new(""), path) {
            Some(TestSource::File(path)) => walk.visit(&path, 0),
            Some(builtin) => walk.found.push(Ok(builtin)),
            None => walk.found.push(Err(Error::new(
                "no such file, folder or built-in test; `tsotrace litmus --list` names the built-in ones",
            )
            .in_file(path.display()))),
        }
        if walk.found.is_empty() {
            walk.found.push(Err(Error::new("it holds no .litmus tests").in_file(path.display())));
        }
        walk.found
    };
    paths.iter().flat_map(expand_one).collect()
}

/// What `name` means in `folder`. A file comes before a built-in test of the same name.
fn resolve(folder: &Path, name: &Path) -> Option<TestSource> {
    let path = folder.join(name);
    // Whatever else is wrong with a path, opening it will say.
    if path == Path::new("-") || !matches!(path.try_exists(), Ok(false)) {
        return Some(TestSource::File(path));
    }
    Builtin::named(name.to_str()?).map(TestSource::Builtin)
}

#[derive(Default)]
struct Walk {
    found: Vec<Result<TestSource>>,
    /// Each folder and list is read once, so that links and lists cannot go round in circles.
    entered: HashSet<PathBuf>,
}

impl Walk {
    fn visit(&mut self, path: &Path, depth: usize) {
        files::protect(path);
        // As in herdtools7, a list is a file whose name starts with `@`.
        let is_list =
            path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"@"));
        let read = match (path.is_dir(), is_list) {
            (true, _) => Self::folder,
            (false, true) => Self::list,
            (false, false) => return self.found.push(Ok(TestSource::File(path.to_owned()))),
        };
        let mut enter = || {
            if depth > MAX_DEPTH {
                bail!("folders and lists nest more than {MAX_DEPTH} deep");
            }
            if self.entered.insert(path.canonicalize()?) {
                read(self, path, depth + 1)
            } else {
                Ok(())
            }
        };
        if let Err(error) = enter() {
            self.found.push(Err(error.in_file(path.display())));
        }
    }

    fn folder(&mut self, folder: &Path, depth: usize) -> Result<()> {
        for path in files::entries(folder)? {
            let is_test = path.extension().is_some_and(|end| end.eq_ignore_ascii_case("litmus"));
            if is_test || path.is_dir() {
                self.visit(&path, depth);
            }
        }
        Ok(())
    }

    /// A path a line, relative to the list. Lines that start with `#` or `%` are comments.
    fn list(&mut self, list: &Path, depth: usize) -> Result<()> {
        let mut lines = Lines::new(input::open(list)?)?;
        while let Some(line) = lines.next_line()? {
            let name = line.text.trim();
            if name.is_empty() || name.starts_with(['#', '%']) {
                continue;
            }
            match resolve(list.parent().unwrap_or(list), Path::new(name)) {
                Some(TestSource::File(path)) => self.visit(&path, depth),
                Some(builtin) => self.found.push(Ok(builtin)),
                None => {
                    let error =
                        Error::new(format_args!("there is no file `{name}` beside this list"));
                    self.found.push(Err(error.at_line(line.number).in_file(list.display())));
                }
            }
        }
        Ok(())
    }
}
