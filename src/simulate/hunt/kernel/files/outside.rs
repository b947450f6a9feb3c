//! The standard streams, and other things of the host's that must look alike to every execution.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::super::super::program::Program;

/// Gives standard input as a file that can be read at any offset, or says why it cannot. It is
/// called when the program first reads, if it ever does.
pub(crate) type Input = Box<dyn FnMut() -> Result<File, String>>;

pub(crate) struct Outside {
    pub program: Program,
    /// What has been written to standard output and to standard error.
    pub output: [Vec<u8>; 2],
    /// Their lengths at the snapshot.
    marks: [usize; 2],
    fetch_input: Input,
    input: Option<Rc<File>>,
    /// Files of `/proc` and `/sys`, as they were when first read.
    frozen: HashMap<PathBuf, Rc<Vec<u8>>>,
}

impl Outside {
    pub fn new(program: Program, fetch_input: Input) -> Self {
        let (output, frozen) = Default::default();
        Self { program, output, marks: [0; 2], fetch_input, input: None, frozen }
    }

    pub fn take_snapshot(&mut self) {
        self.marks = self.output.each_ref().map(Vec::len);
    }

    pub fn restore(&mut self) {
        self.output.iter_mut().zip(self.marks).for_each(|(stream, mark)| stream.truncate(mark));
    }

    pub(super) fn input(&mut self) -> Result<Rc<File>, String> {
        let input = match self.input.take() {
            Some(input) => input,
            None => Rc::new((self.fetch_input)()?),
        };
        Ok(self.input.insert(input).clone())
    }

    pub(super) fn frozen(&mut self, path: &Path) -> io::Result<Rc<Vec<u8>>> {
        use std::io::Read;
        use std::os::unix::fs::OpenOptionsExt;
        if !self.frozen.contains_key(path) {
            let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
            let mut bytes = Vec::new();
            file.take(1 << 24).read_to_end(&mut bytes)?;
            self.frozen.insert(path.to_owned(), Rc::new(bytes));
        }
        Ok(self.frozen[path].clone())
    }
}
