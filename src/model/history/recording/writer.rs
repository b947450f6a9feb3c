//! Writes a recording as its run goes.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::block::{self, Kind};
use super::{EncodedRound, Ending, MAGIC, Origin, VERSION};
use crate::base::{Error, Result, Ticks};

/// Writes beside `path`, and moves the file into place only when it is whole, so that a run that
/// dies leaves an earlier recording as it was.
pub(crate) struct Writer {
    file: BufWriter<File>,
    path: PathBuf,
    partial: PathBuf,
    blocks: u64,
}

impl Writer {
    pub fn create(path: &Path, origin: &Origin) -> Result<Self> {
        let partial = partial_path(path, std::process::id());
        let start = || {
            let file = BufWriter::with_capacity(1 << 18, File::create(&partial)?);
            let mut writer = Self { file, path: path.into(), partial, blocks: 1 };
            writer.preamble(Ticks::NEVER)?;
            writer.block(Kind::Origin, &serde_json::to_vec(origin)?)?;
            Ok(writer)
        };
        start().map_err(|error| cannot_save(path, &error))
    }

    pub fn round(&mut self, round: &EncodedRound) -> Result<()> {
        self.block(Kind::Round, &round.0).map_err(|error| cannot_save(&self.path, &error))
    }

    /// The skew is known only after the run, but readers need it first, so it is filled in now.
    pub fn finish(mut self, skew: Ticks, ending: &Ending) -> Result<()> {
        let mut finish = || {
            self.block(Kind::Ending, &serde_json::to_vec(ending)?)?;
            self.file.seek(SeekFrom::Start(0))?;
            self.preamble(skew)?;
            self.file.flush()?;
            fs::rename(&self.partial, &self.path)
        };
        finish().map_err(|error| cannot_save(&self.path, &error))
    }

    fn preamble(&mut self, skew: Ticks) -> io::Result<()> {
        self.file.write_all(&MAGIC)?;
        self.file.write_all(&VERSION.to_le_bytes())?;
        block::write(&mut self.file, 0, Kind::Skew, &skew.0.to_le_bytes())
    }

    fn block(&mut self, kind: Kind, payload: &[u8]) -> io::Result<()> {
        self.blocks += 1;
        block::write(&mut self.file, self.blocks - 1, kind, payload)
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        // After `finish` there is no such file.
        let _ = fs::remove_file(&self.partial);
    }
}

/// Where the given process writes the recording that is to end up at `path`.
pub(crate) fn partial_path(path: &Path, process: u32) -> PathBuf {
    let mut partial = path.as_os_str().to_owned();
    partial.push(format!(".{process}.partial"));
    partial.into()
}

fn cannot_save(path: &Path, error: &io::Error) -> Error {
    Error::new(format_args!("cannot save the recording: {error}")).in_file(path.display())
}
