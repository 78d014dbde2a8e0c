//! Values in a file with a magic, a format number and a checksum.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::FORMAT;
use super::manifest::newer_format;
use crate::durable::{Survives, replace};
use crate::error::{Error, IoContext, Result};

const MAGIC: &[u8; 8] = b"KALINV\r\n";
const HEADER_BYTES: u64 = 12;
const CHECKSUM_BYTES: u64 = 4;

pub type Body<'a> = BufWriter<Checksummed<&'a mut dyn Write>>;

pub fn write_sealed(path: &Path, value: &impl Serialize) -> Result<()> {
    write_sealed_values(path, |body| rmp_serde::encode::write_named(body, value))
}

/// `write` puts one value after another.
pub fn write_sealed_values(
    path: &Path,
    write: impl FnOnce(&mut Body) -> std::result::Result<(), rmp_serde::encode::Error>,
) -> Result<()> {
    replace(path, Survives::PowerLoss, |file| {
        let mut body =
            BufWriter::new(Checksummed { inner: file, hasher: crc32fast::Hasher::new() });
        body.write_all(MAGIC)?;
        body.write_all(&FORMAT.to_le_bytes())?;
        write(&mut body).map_err(first_cause)?;
        let Checksummed { inner, hasher } =
            body.into_inner().map_err(io::IntoInnerError::into_error)?;
        inner.write_all(&hasher.finalize().to_le_bytes())
    })
}

/// The I/O error inside an encoder's, so that a full disk is reported as one.
fn first_cause(error: rmp_serde::encode::Error) -> io::Error {
    match error {
        rmp_serde::encode::Error::InvalidValueWrite(inner) => inner.into(),
        other => io::Error::other(other),
    }
}

/// `None` if the file is absent or damaged.
pub fn read_sealed<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    Sealed::open(path)?.map(|mut sealed| sealed.next()).transpose()
}

/// A whole file, whose values are read in turn.
pub struct Sealed<'a> {
    pub format: u32,
    path: &'a Path,
    file: BufReader<File>,
}

impl<'a> Sealed<'a> {
    /// `None` if the file is absent or damaged.
    pub fn open(path: &'a Path) -> Result<Option<Self>> {
        let mut file = match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened.to("read", path)?,
        };
        match intact_format(&mut file).to("read", path)? {
            None => Ok(None),
            Some(format) if format > FORMAT => Err(newer_format(path, format.into())),
            Some(format) => Ok(Some(Self { format, path, file: BufReader::new(file) })),
        }
    }

    pub fn next<T: DeserializeOwned>(&mut self) -> Result<T> {
        // The checksum holds, so a failure here is no damage, and falling back would hide it.
        rmp_serde::from_read(&mut self.file).map_err(|error| {
            Error::Input(format!(
                "{} was written by a newer kalinv; upgrade to open it ({error})",
                self.path.display()
            ))
        })
    }
}

/// Checks the whole file in constant memory, and leaves it at the start of the first value.
fn intact_format(file: &mut File) -> io::Result<Option<u32>> {
    let Some(covered) =
        file.metadata()?.len().checked_sub(CHECKSUM_BYTES).filter(|&length| length > HEADER_BYTES)
    else {
        return Ok(None);
    };
    let mut sink = Checksummed { inner: io::sink(), hasher: crc32fast::Hasher::new() };
    io::copy(&mut Read::by_ref(file).take(covered), &mut sink)?;
    let (mut checksum, mut magic, mut format) = ([0; 4], [0; 8], [0; 4]);
    file.read_exact(&mut checksum)?;
    file.seek(SeekFrom::Start(0))?;
    file.read_exact(&mut magic)?;
    file.read_exact(&mut format)?;
    Ok((&magic == MAGIC && checksum == sink.hasher.finalize().to_le_bytes())
        .then(|| u32::from_le_bytes(format)))
}

pub struct Checksummed<W> {
    inner: W,
    hasher: crc32fast::Hasher,
}

impl<W: Write> Write for Checksummed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.inner.write(bytes)?;
        self.hasher.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}
