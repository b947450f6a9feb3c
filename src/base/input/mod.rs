//! The one place where users' files are opened and their text is decoded.

mod lines;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub(crate) use lines::Lines;

use crate::base::{Error, Result, bail};

/// Opens a file, or standard input for `-`.
pub(crate) fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    if path.is_dir() {
        bail!("this is a folder, not a file");
    }
    match File::open(path) {
        Ok(file) => Ok(Box::new(file)),
        Err(error) => Err(Error::new(format_args!("cannot open: {error}"))),
    }
}

/// Reads up to `count` bytes, and returns them with a reader that starts from the beginning again.
pub(crate) fn peek<R: Read>(mut reader: R, count: u64) -> Result<(Vec<u8>, impl Read)> {
    let mut start = Vec::new();
    reader.by_ref().take(count).read_to_end(&mut start)?;
    Ok((start.clone(), io::Cursor::new(start).chain(reader)))
}
