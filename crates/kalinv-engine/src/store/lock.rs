//! One coordinator to a folder. The kernel holds the lock, so a dead holder blocks nobody.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::FileExt;
use std::time::{Duration, SystemTime};

use kalinv_exec::log;

use super::Folder;
use crate::error::{Error, IoContext, Result};

pub(super) const LOCK_FILE: &str = "kalinv.lock";

/// `status` takes the lock for an instant, and a killed holder needs one to let go.
const TRIES: u32 = 20;
const PAUSE: Duration = Duration::from_millis(25);

/// Held until dropped.
#[derive(Debug)]
pub struct Lock {
    _file: File,
}

impl Lock {
    pub fn take(folder: &Folder) -> Result<Self> {
        let path = folder.root().join(LOCK_FILE);
        let file = File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(&path)
            .to("write", &path)?;
        for remaining in (0..TRIES).rev() {
            match file.try_lock() {
                Ok(()) => break,
                Err(TryLockError::WouldBlock) if remaining > 0 => std::thread::sleep(PAUSE),
                Err(TryLockError::WouldBlock) => {
                    return Err(Error::InUse(format!(
                        "{} is in use by {}. Wait for it or stop it; `kalinv status` shows how far it is",
                        folder.name().display(),
                        Self::holder(folder).unwrap_or_else(|| "another kalinv".into())
                    )));
                }
                Err(TryLockError::Error(error)) => {
                    log::warn(format!(
                        "this file system cannot lock ({error}); do not start a second kalinv on this folder"
                    ));
                    break;
                }
            }
        }
        let holder = format!(
            "kalinv process {} on {}, since {}",
            std::process::id(),
            rustix::system::uname().nodename().to_string_lossy(),
            humantime::format_rfc3339_seconds(SystemTime::now())
        );
        // The name is a courtesy: a full disk must not keep anyone from the folder.
        let _ = file
            .write_all_at(holder.as_bytes(), 0)
            .and_then(|()| file.set_len(holder.len() as u64));
        Ok(Self { _file: file })
    }

    /// Who is working in the folder now.
    pub fn holder(folder: &Folder) -> Option<String> {
        let path = folder.root().join(LOCK_FILE);
        let held =
            matches!(File::open(&path).ok()?.try_lock_shared(), Err(TryLockError::WouldBlock));
        held.then(|| {
            fs::read_to_string(&path)
                .ok()
                .filter(|name| !name.is_empty())
                .unwrap_or_else(|| "another kalinv".into())
        })
    }
}
