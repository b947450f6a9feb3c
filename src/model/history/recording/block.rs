//! The checksummed blocks that make up a recording.

use std::io::{self, Read, Write};

use crate::base::{Result, bail};

/// The largest payload, which bounds what a damaged length can make a reader allocate.
const MAX_PAYLOAD: u32 = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum BlockKind {
    Skew = b'S',
    Origin = b'O',
    Round = b'R',
    Ending = b'E',
}

/// The sum covers the block's place in the file too, so a lost or moved block is noticed.
fn checksum(sequence: u64, head: &[u8], payload: &[u8]) -> [u8; 4] {
    let mut sum = crc32fast::Hasher::new();
    for part in [&sequence.to_le_bytes(), head, payload] {
        sum.update(part);
    }
    sum.finalize().to_le_bytes()
}

pub(super) fn write(
    out: &mut impl Write,
    sequence: u64,
    kind: BlockKind,
    payload: &[u8],
) -> io::Result<()> {
    let length = u32::try_from(payload.len()).ok().filter(|&length| length <= MAX_PAYLOAD);
    let [a, b, c, d] =
        length.ok_or_else(|| io::Error::other("a block is too large"))?.to_le_bytes();
    let head = [kind as u8, a, b, c, d];
    out.write_all(&head)?;
    out.write_all(payload)?;
    out.write_all(&checksum(sequence, &head, payload))
}

/// Reads blocks in turn, and knows where it is.
pub(super) struct Blocks<R> {
    reader: R,
    /// The bytes read so far.
    pub offset: u64,
    sequence: u64,
}

impl<R: Read> Blocks<R> {
    pub fn new(reader: R) -> Self {
        Self { reader, offset: 0, sequence: 0 }
    }

    pub fn bytes(&mut self, count: u32) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(count.min(1 << 16) as usize);
        self.offset += self.reader.by_ref().take(count.into()).read_to_end(&mut bytes)? as u64;
        if bytes.len() < count as usize {
            bail!(
                "the recording is truncated: it stops at byte {}, in block {}",
                self.offset,
                self.sequence
            );
        }
        Ok(bytes)
    }

    pub fn next(&mut self) -> Result<(BlockKind, Vec<u8>)> {
        let (start, sequence) = (self.offset, self.sequence);
        let head = self.bytes(5)?;
        let kinds = [BlockKind::Skew, BlockKind::Origin, BlockKind::Round, BlockKind::Ending];
        let kind = kinds.into_iter().find(|&kind| kind as u8 == head[0]);
        let length = u32::from_le_bytes([head[1], head[2], head[3], head[4]]);
        let Some(kind) = kind.filter(|_| length <= MAX_PAYLOAD) else {
            bail!("the recording is corrupted at byte {start}: block {sequence} has a bad heading");
        };
        let payload = self.bytes(length)?;
        if self.bytes(4)? != checksum(sequence, &head, &payload) {
            let end = self.offset;
            bail!(
                "the recording is corrupted from byte {start} to {end}: block {sequence} fails its checksum"
            );
        }
        self.sequence += 1;
        Ok((kind, payload))
    }

    pub fn expect_end(&mut self) -> Result<()> {
        if self.reader.read(&mut [0])? > 0 {
            bail!(
                "the recording is corrupted at byte {}: data follows its last block",
                self.offset
            );
        }
        Ok(())
    }
}
