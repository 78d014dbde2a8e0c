//! The bytes of one record: a header, the record in MessagePack, then raw numbers.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

pub const MAGIC: &[u8; 4] = b"KLJ1";
pub const HEADER_BYTES: usize = 28;

/// It has a checksum of its own, so that a damaged length is never acted on.
#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub record_bytes: u32,
    pub record_checksum: u32,
    pub numbers: u64,
    pub numbers_checksum: u32,
}

impl Header {
    pub fn to_bytes(self) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        bytes[..4].copy_from_slice(MAGIC);
        bytes[4..8].copy_from_slice(&self.record_bytes.to_le_bytes());
        bytes[8..12].copy_from_slice(&self.record_checksum.to_le_bytes());
        bytes[12..20].copy_from_slice(&self.numbers.to_le_bytes());
        bytes[20..24].copy_from_slice(&self.numbers_checksum.to_le_bytes());
        let checksum = crc32fast::hash(&bytes[..24]);
        bytes[24..].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }

    pub fn from_bytes(bytes: &[u8; HEADER_BYTES]) -> Option<Self> {
        let word = |at: usize| {
            u32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
        };
        (bytes.starts_with(MAGIC) && word(24) == crc32fast::hash(&bytes[..24])).then(|| Self {
            record_bytes: word(4),
            record_checksum: word(8),
            numbers: u64::from(word(12)) | u64::from(word(16)) << 32,
            numbers_checksum: word(20),
        })
    }

    /// The length of the whole frame.
    pub fn frame_bytes(self) -> u64 {
        self.numbers
            .saturating_mul(8)
            .saturating_add(HEADER_BYTES as u64 + u64::from(self.record_bytes))
    }
}

/// Where a record's numbers lie. They are read only when wanted, since they may be many.
#[derive(Clone, Copy, Debug, Default)]
pub struct Payload {
    pub(super) offset: u64,
    pub(super) numbers: u64,
    pub(super) checksum: u32,
}

impl Payload {
    /// `None` if they are damaged.
    pub(super) fn read(self, file: &File) -> io::Result<Option<Vec<f64>>> {
        const CHUNK: usize = 8192;
        let count = self.numbers as usize;
        let (mut numbers, mut hasher) = (Vec::with_capacity(count), crc32fast::Hasher::new());
        let mut buffer = vec![0; 8 * count.min(CHUNK)];
        while numbers.len() < count {
            let bytes = &mut buffer[..8 * (count - numbers.len()).min(CHUNK)];
            file.read_exact_at(bytes, self.offset + 8 * numbers.len() as u64)?;
            hasher.update(bytes);
            numbers.extend(bytes.as_chunks().0.iter().map(|word| f64::from_le_bytes(*word)));
        }
        Ok((hasher.finalize() == self.checksum).then_some(numbers))
    }
}
