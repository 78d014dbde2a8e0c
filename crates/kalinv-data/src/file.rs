//! Opens regular files only, and reads a small one with a single system call.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use flate2::read::MultiGzDecoder;

use crate::error::Problem;
use crate::limits::{self, TEXT_BYTES};
use crate::names::suggestion;

/// The unit of reading.
pub const BLOCK: usize = 64 << 10;

/// A regular file, as long as it was when opened.
pub struct Input {
    file: File,
    pub len: u64,
    /// Its first block, or all of it if it was unpacked.
    pub head: Vec<u8>,
    pub is_unpacked: bool,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self, Problem> {
        Self::open_if_present(path)?.ok_or_else(|| absent(path))
    }

    pub fn open_if_present(path: &Path) -> Result<Option<Self>, Problem> {
        // Asked before opening, since opening a FIFO waits for a writer.
        let metadata = match fs::metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            other => other?,
        };
        if !metadata.is_file() {
            let kind = if metadata.is_dir() { "a directory" } else { "a pipe, socket or device" };
            return Err(format!("is {kind}, where a regular file is needed").into());
        }
        let (file, len) = (File::open(path)?, metadata.len());
        let mut head = vec![0; len.min(BLOCK as u64) as usize];
        file.read_exact_at(&mut head, 0)?;
        Ok(Some(Self { file, len, head, is_unpacked: false }))
    }

    /// What a gzip file holds, in memory. Any other file is itself.
    pub fn unpacked(self) -> Result<Self, Problem> {
        if !self.head.starts_with(b"\x1f\x8b") {
            return Ok(self);
        }
        let (mut decoder, mut head) = (MultiGzDecoder::new(self.reader(0..self.len)), Vec::new());
        loop {
            limits::reserve(&mut head, BLOCK)?;
            let read = decoder.by_ref().take(BLOCK as u64).read_to_end(&mut head);
            if read.map_err(|error| {
                format!("cannot be unpacked with gzip: {error}; was it written in full?")
            })? == 0
            {
                break;
            }
            if head.len() as u64 > TEXT_BYTES {
                return Err(
                    format!("unpacks to more than the limit of {} MiB", TEXT_BYTES >> 20).into()
                );
            }
        }
        drop(decoder);
        Ok(Self { len: head.len() as u64, head, is_unpacked: true, ..self })
    }

    /// The bytes of a range that lies within the file.
    pub fn bytes(&self, range: Range<u64>) -> io::Result<Cow<'_, [u8]>> {
        if let Some(bytes) = self.head.get(range.start as usize..range.end as usize) {
            return Ok(bytes.into());
        }
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.file.read_exact_at(&mut bytes, range.start)?;
        Ok(bytes.into())
    }

    /// The whole file, unless it is past the limit for `what`.
    pub fn all(&self, limit: u64, what: &str) -> Result<Cow<'_, [u8]>, Problem> {
        limits::check_bytes(self.len, limit, what)?;
        // Its text is a copy of these bytes.
        limits::reserve(&mut Vec::<u8>::new(), 2 * self.len as usize)?;
        Ok(self.bytes(0..self.len)?)
    }

    pub fn reader(&self, range: Range<u64>) -> impl Read {
        Reader { input: self, range }
    }
}

struct Reader<'a> {
    input: &'a Input,
    range: Range<u64>,
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Range { start, end } = self.range;
        let room = end.saturating_sub(start).min(buffer.len() as u64) as usize;
        let buffer = &mut buffer[..room];
        let count = match self.input.head.get(start as usize..) {
            _ if room == 0 => 0,
            Some(mut head) if !head.is_empty() => head.read(buffer)?,
            _ => self.input.file.read_at(buffer, start)?,
        };
        self.range.start += count as u64;
        Ok(count)
    }
}

/// Says that a file is not there, and which of its neighbours may have been meant.
pub fn absent(path: &Path) -> Problem {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let entries = fs::read_dir(folder.unwrap_or(Path::new("."))).into_iter().flatten().flatten();
    let mut names: Vec<_> =
        entries.take(1000).map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
    names.sort();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    if names.iter().any(|other| *other == name) {
        return "is a link to a file that does not exist".into();
    }
    format!("no such file{}", suggestion(&name, &names)).into()
}
