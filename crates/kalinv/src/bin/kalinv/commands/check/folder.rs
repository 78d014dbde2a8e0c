//! The folder of the trial runs, which each check makes afresh.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use kalinv_engine::error::{IoContext, Result};
use kalinv_engine::store::{Folder, Lock, runs};

/// Marks a folder as one whose runs a later check may delete.
const MARK: &str = "made-by-kalinv-check";

/// A folder that is new, empty or an earlier check's, with no runs in it. Any other is left alone.
pub fn claim(path: &Path) -> Result<(Folder, Lock)> {
    let refuse = |what: String| Folder::refusal(path, &what);
    let mark = path.join(MARK);
    fs::create_dir_all(path).map_err(|error| refuse(format!("cannot be made: {error}")))?;
    if !mark.is_file() && fs::read_dir(path).to("read", path)?.next().is_some() {
        return Err(refuse("holds files that `kalinv check` did not make".into()));
    }
    fs::write(&mark, "The next `kalinv check` replaces the runs here.\n").to("write", &mark)?;

    let folder = Folder::at(path)?;
    let lock = Lock::take(&folder)?;
    runs::remove_before(&folder, u64::MAX);
    match fs::remove_file(folder.journal()) {
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        removed => removed.to("remove", &folder.journal())?,
    }
    Ok((folder, lock))
}

/// Different for every check, so that none picks up the cluster job of an earlier one.
pub fn fresh_id() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64
}
