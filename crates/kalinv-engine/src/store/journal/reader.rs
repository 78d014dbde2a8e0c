//! Reads every whole record, stepping over damage. Safe while a coordinator appends.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::Record;
use super::frame::{HEADER_BYTES, Header, Payload};
use crate::error::{IoContext, Result};

#[derive(Debug)]
pub struct Entry {
    pub record: Record,
    pub payload: Payload,
    /// Its first byte.
    pub start: u64,
}

/// How much of a journal is whole records.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    /// The end of the last one.
    pub end: u64,
    /// Bytes between them that are none.
    pub skipped: u64,
}

pub struct Reader {
    path: PathBuf,
    file: BufReader<File>,
    /// Where `file` stands.
    cursor: u64,
    length: u64,
    /// The end of the last whole record.
    end: u64,
    /// Bytes between whole records that were none.
    skipped: u64,
}

impl Reader {
    pub fn open(path: &Path, offset: u64) -> Result<Self> {
        let mut file = File::open(path).to("read", path)?;
        let length = file.metadata().to("read", path)?.len();
        file.seek(SeekFrom::Start(offset)).to("read", path)?;
        Ok(Self {
            path: path.to_owned(),
            file: BufReader::new(file),
            cursor: offset,
            length,
            end: offset,
            skipped: 0,
        })
    }

    pub fn next_entry(&mut self) -> Result<Option<Entry>> {
        for start in self.end..(self.length + 1).saturating_sub(HEADER_BYTES as u64) {
            if let Some((entry, end)) = self.entry_at(start).to("read", &self.path)? {
                self.skipped += start - self.end;
                self.end = end;
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    /// Makes the entry with this `start` the next.
    pub fn go_to(&mut self, start: u64) {
        self.end = start;
    }

    fn entry_at(&mut self, start: u64) -> io::Result<Option<(Entry, u64)>> {
        let mut bytes = [0; HEADER_BYTES];
        self.read_at(start, &mut bytes)?;
        let Some(header) =
            Header::from_bytes(&bytes).filter(|header| header.frame_bytes() <= self.length - start)
        else {
            return Ok(None);
        };
        let mut encoded = vec![0; header.record_bytes as usize];
        self.read_at(self.cursor, &mut encoded)?;
        if crc32fast::hash(&encoded) != header.record_checksum {
            return Ok(None);
        }
        // The checksum holds, so this is no damage, and cutting it off would destroy a finished run.
        let record = rmp_serde::from_slice(&encoded).map_err(|error| {
            io::Error::other(format!(
                "it was written by a newer kalinv; upgrade to open it ({error})"
            ))
        })?;
        let payload = Payload {
            offset: self.cursor,
            numbers: header.numbers,
            checksum: header.numbers_checksum,
        };
        Ok(Some((Entry { record, payload, start }, start + header.frame_bytes())))
    }

    fn read_at(&mut self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.file.seek_relative(offset as i64 - self.cursor as i64)?;
        self.file.read_exact(bytes)?;
        self.cursor = offset + bytes.len() as u64;
        Ok(())
    }

    /// An entry's numbers, or `None` if they are damaged.
    pub fn numbers(&self, payload: Payload) -> Result<Option<Vec<f64>>> {
        payload.read(self.file.get_ref()).to("read", &self.path)
    }

    /// Call it after the last entry.
    pub fn extent(&self) -> Extent {
        Extent { end: self.end, skipped: self.skipped }
    }
}
