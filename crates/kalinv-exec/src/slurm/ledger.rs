//! The arrays that may be in the queue: one small file each, written before `sbatch` is called.

use std::fs::{self, File, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::process::excerpt;
use crate::{Error, log};

/// One call of `sbatch`, made or about to be.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Submission {
    /// The jobs' name, which no other array has.
    pub name: String,
    /// Slurm's id for the array, once known.
    pub id: Option<u64>,
    pub jobs: usize,
    pub at_once: usize,
    pub runs_per_job: usize,
    /// Where the ledger was, to tell when the folder has moved from under the jobs.
    pub made_in: String,
    /// Whether kalinv has cancelled it, so that its unfinished runs are no failures.
    pub withdrawn: bool,
    /// The clusters that it may be on, as `--clusters` takes them, or empty for the local one.
    /// An earlier release did not say.
    #[serde(default)]
    clusters: Option<String>,
}

impl Submission {
    /// Where to look for its jobs, if not on the local cluster.
    pub fn clusters(&self) -> Option<String> {
        Some(self.clusters.clone().unwrap_or_else(chosen_clusters)).filter(|list| !list.is_empty())
    }

    pub fn went_to(&mut self, cluster: String) {
        self.clusters = Some(cluster);
    }
}

/// Where `sbatch` sends a job. `squeue` and `scancel` heed only the first, and `sacct` neither.
fn chosen_clusters() -> String {
    let set = |name| std::env::var(name).ok().filter(|list| !list.is_empty());
    set("SLURM_CLUSTERS").or_else(|| set("SBATCH_CLUSTERS")).unwrap_or_default()
}

pub(super) struct Ledger {
    folder: PathBuf,
}

impl Ledger {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder }
    }

    pub fn place(&self) -> String {
        let real = fs::canonicalize(&self.folder).unwrap_or_else(|_| self.folder.clone());
        real.to_string_lossy().into_owned()
    }

    /// A submission with a new name, not yet on disk.
    pub fn draft(
        &self,
        jobs: usize,
        at_once: usize,
        runs_per_job: usize,
    ) -> Result<Submission, Error> {
        fs::create_dir_all(&self.folder).map_err(failed("create", &self.folder))?;
        let name = format!("kalinv-{:016x}", RandomState::new().hash_one(SystemTime::now()));
        Ok(Submission {
            name,
            id: None,
            jobs,
            at_once,
            runs_per_job,
            made_in: self.place(),
            withdrawn: false,
            clusters: Some(chosen_clusters()),
        })
    }

    pub fn load(&self) -> Result<Vec<Submission>, Error> {
        let entries = match fs::read_dir(&self.folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.map_err(failed("read", &self.folder))?,
        };
        let mut submissions = Vec::new();
        for entry in entries {
            let path = entry.map_err(failed("read", &self.folder))?.path();
            let name = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".json"));
            let Some(name) = name.filter(|name| name.starts_with("kalinv-")) else { continue };
            let bytes = fs::read(&path).map_err(failed("read", &path))?;
            submissions.push(match serde_json::from_slice::<Submission>(&bytes) {
                Ok(submission) if submission.name == name => submission,
                // The name is enough to find the jobs, and the tickets say which runs they have.
                _ => {
                    log::warn(format!(
                        "{} is damaged; looking for its jobs by name",
                        path.display()
                    ));
                    Submission { name: name.into(), ..self.draft(0, usize::MAX, usize::MAX)? }
                }
            });
        }
        Ok(submissions)
    }

    pub fn save(&self, submission: &Submission) -> Result<(), Error> {
        let path = self.file(&submission.name, ".json");
        let partial = self.file(&submission.name, ".partial");
        let write = || {
            let mut file = File::create(&partial)?;
            file.write_all(&serde_json::to_vec(submission)?)?;
            file.sync_all()?;
            fs::rename(&partial, &path)
        };
        write().map_err(failed("write", &path))?;
        // Some file systems cannot sync a folder.
        let _ = File::open(&self.folder).and_then(|folder| folder.sync_all());
        Ok(())
    }

    /// Writes the job script, and opens it to be the standard input of `sbatch`.
    ///
    /// The lock on it lasts as long as that process does, even if kalinv is killed first.
    pub fn stage_script(&self, name: &str, script: &[u8]) -> Result<File, Error> {
        let path = self.file(name, ".sh");
        fs::write(&path, script).map_err(failed("write", &path))?;
        let file = File::open(&path).map_err(failed("read", &path))?;
        let _ = file.try_lock_shared();
        Ok(file)
    }

    /// Whether the `sbatch` of a coordinator that died is still trying to submit this array.
    pub fn is_being_submitted(&self, name: &str) -> bool {
        let script = File::options().write(true).open(self.file(name, ".sh"));
        script.is_ok_and(|script| matches!(script.try_lock(), Err(TryLockError::WouldBlock)))
    }

    /// Forgets an array. Logs that say something stay, with the script that they speak of.
    pub fn retire(&self, submission: &Submission) {
        let mut has_logs = false;
        for index in 0..submission.jobs {
            let log = self.log(&submission.name, index);
            match fs::metadata(&log) {
                Ok(metadata) if metadata.len() > 0 => has_logs = true,
                Ok(_) => drop(fs::remove_file(&log)),
                Err(_) => {}
            }
        }
        if !has_logs {
            let _ = fs::remove_file(self.file(&submission.name, ".sh"));
        }
        let _ = fs::remove_file(self.file(&submission.name, ".json"));
    }

    /// Quotes the end of a job's log, for a message.
    pub fn quote_log(&self, name: &str, index: usize) -> String {
        let path = self.log(name, index);
        let mut end = Vec::new();
        let _ = File::open(&path).and_then(|mut log| {
            let length = log.metadata()?.len();
            log.seek(SeekFrom::Start(length.saturating_sub(500)))?;
            log.take(500).read_to_end(&mut end)
        });
        match excerpt(&String::from_utf8_lossy(&end)) {
            end if end.is_empty() => format!("it wrote nothing to {}", path.display()),
            end => format!("{} ends: {end}", path.display()),
        }
    }

    pub fn file(&self, name: &str, suffix: &str) -> PathBuf {
        self.folder.join(format!("{name}{suffix}"))
    }

    fn log(&self, name: &str, index: usize) -> PathBuf {
        self.file(name, &format!("-{index}.log"))
    }
}

pub(super) fn failed(action: &str, path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |error| {
        Error::System(format!("cannot {action} {}: {error}. Mend that, and resume", path.display()))
    }
}
