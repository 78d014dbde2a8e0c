//! Replacing a file so that a reader, or a crash, sees the old one or the new and never a part.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use crate::error::{IoContext, Result};

/// Marks a file that is still being written.
pub const PARTIAL_PREFIX: &str = ".kalinv-partial-";

/// What a file must survive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Survives {
    /// For a file that is written afresh on every resume.
    ProcessDeath,
    PowerLoss,
}

pub fn replace(
    path: &Path,
    survives: Survives,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let mut name = OsString::from(PARTIAL_PREFIX);
    name.extend(path.file_name());
    let partial = path.with_file_name(name);
    let written = File::create(&partial).and_then(|file| {
        let mut writer = BufWriter::with_capacity(1 << 16, &file);
        write(&mut writer)?;
        writer.flush()?;
        if survives == Survives::PowerLoss {
            file.sync_data()?;
        }
        fs::rename(&partial, path)
    });
    if written.is_err() {
        // On a full disk the part only makes things worse.
        let _ = fs::remove_file(&partial);
    } else if survives == Survives::PowerLoss {
        sync_parent(path);
    }
    written.to("write", path)
}

pub fn replace_json(path: &Path, survives: Survives, value: &impl serde::Serialize) -> Result<()> {
    replace(path, survives, |writer| {
        serde_json::to_writer_pretty(&mut *writer, value)?;
        writer.write_all(b"\n")
    })
}

/// Makes a new name last. Some network file systems refuse this, having no need of it.
pub fn sync_parent(path: &Path) {
    if let Some(parent) = path.parent() {
        let _ = File::open(parent).and_then(|folder| folder.sync_all());
    }
}
