//! What lies in a run's folder, and who put it there.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use kalinv_engine::config::staging::Staging;
use kalinv_engine::output::number::brief;
use kalinv_protocol::{INPUT_FILE, STDERR_FILE, STDOUT_FILE};

const LISTED_FILES: usize = 12;
const EXCERPT_BYTES: u64 = 4096;
const EXCERPT_LINES: usize = 12;
const EXCERPT_COLUMNS: usize = 120;

/// The files that kalinv puts in a run's folder.
pub fn staged(staging: &Staging) -> String {
    let named = |name: &PathBuf, how| format!("{} ({how})", name.display());
    let templates = staging.templates.keys().map(|name| named(name, "template"));
    let copies = staging.copies.keys().map(|name| named(name, "copy"));
    let links = staging.links.keys().map(|name| named(name, "link"));
    listed([INPUT_FILE.to_owned()].into_iter().chain(templates).chain(copies).chain(links))
}

/// The files that the model made or changed, with their sizes, the shallowest first.
pub fn written(folder: &Path, staging: &Staging) -> String {
    let modified = |path: &Path| path.symlink_metadata().and_then(|file| file.modified()).ok();
    let staged_at = modified(&folder.join(INPUT_FILE));
    let (mut files, mut folders) = (Vec::new(), VecDeque::from([folder.to_owned()]));
    while let Some(parent) = folders.pop_front() {
        let entries = fs::read_dir(parent).into_iter().flatten().flatten();
        let mut paths: Vec<PathBuf> = entries.map(|entry| entry.path()).collect();
        paths.sort();
        for path in paths {
            let (Ok(metadata), Ok(name)) = (path.symlink_metadata(), path.strip_prefix(folder))
            else {
                continue;
            };
            if metadata.is_dir() {
                folders.push_back(path);
            } else if !is_kalinvs(name, metadata.len())
                && (!was_staged(staging, name) || modified(&path) > staged_at)
            {
                files.push(format!("{} ({})", name.display(), size(metadata.len())));
            }
        }
    }
    if files.is_empty() { "nothing".into() } else { listed(files.into_iter()) }
}

/// An empty log, or a file of the Slurm executor's.
fn is_kalinvs(name: &Path, bytes: u64) -> bool {
    let name = name.to_string_lossy();
    name.starts_with(".slurm-") || (bytes == 0 && [STDOUT_FILE, STDERR_FILE].contains(&&*name))
}

fn was_staged(staging: &Staging, name: &Path) -> bool {
    let has_original = |(copy, original): (&PathBuf, &PathBuf)| {
        name == copy || name.strip_prefix(copy).is_ok_and(|rest| original.join(rest).exists())
    };
    name == Path::new(INPUT_FILE)
        || staging.templates.contains_key(name)
        || staging.links.contains_key(name)
        || staging.copies.iter().any(has_original)
}

fn listed(mut items: impl Iterator<Item = String>) -> String {
    let first = items.by_ref().take(LISTED_FILES).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => first,
        more => format!("{first}, and {more} more"),
    }
}

fn size(bytes: u64) -> String {
    let units = [(1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    match units.into_iter().find(|(unit, _)| bytes as f64 >= *unit) {
        Some((unit, name)) => format!("{} {name}", brief(bytes as f64 / unit)),
        None => format!("{bytes} B"),
    }
}

/// The start of a text file that could not be read as the config says.
pub fn excerpt(folder: &Path, file: &Path) -> Option<String> {
    let path = Some(folder.join(file)).filter(|path| path.is_file())?;
    let mut bytes = Vec::new();
    File::open(&path).ok()?.take(EXCERPT_BYTES).read_to_end(&mut bytes).ok()?;
    let text = String::from_utf8_lossy(&bytes);
    let lines = text.lines().filter(|line| !line.trim().is_empty()).take(EXCERPT_LINES);
    let quoted: String = lines.map(|line| format!("  | {line:.EXCERPT_COLUMNS$}\n")).collect();
    (!quoted.is_empty() && !bytes.contains(&0))
        .then(|| format!("The start of {}:\n{quoted}", path.display()))
}
