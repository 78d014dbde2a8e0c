//! The files that a model may be made of, beyond the small ones that its table names.
//!
//! What a script imports cannot be known without running it, so every source file near it counts.

use std::collections::{BTreeSet, VecDeque};
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

/// A larger file is too slow to read at every start, and is sampled.
pub(super) const LARGEST_WHOLE: u64 = 4 << 20;
const SAMPLES: u64 = 16;
const SAMPLE_BYTES: u64 = 64 << 10;

/// The config may lie in a home folder. What is nearest to it comes first.
const MOST_ENTRIES: usize = 10_000;
const MOST_FILES: usize = 1000;
const MOST_BYTES: u64 = 128 << 20;

const SOURCE_EXTENSIONS: [&str; 38] = [
    "awk", "bash", "c", "cc", "class", "cpp", "cu", "cxx", "dylib", "f", "f03", "f08", "f77",
    "f90", "f95", "for", "go", "h", "hpp", "inc", "jar", "java", "jl", "js", "lua", "m", "mjs",
    "mo", "pl", "pm", "py", "pyx", "r", "rb", "rs", "sh", "so", "tcl",
];

/// A folder with one of these is a calibration, an environment or a cache.
const FOREIGN_MARKS: [&str; 5] =
    ["kalinv.json", "kalinv.lock", "pyvenv.cfg", "conda-meta", "CACHEDIR.TAG"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Take {
    Sources,
    All,
}

/// Paths from `base`, the config's folder, for the `[model]` table and those of the experiments.
pub(super) fn find(models: &[&DeTable], base: &Path) -> BTreeSet<PathBuf> {
    let mut search =
        Search { base, folders: VecDeque::new(), found: BTreeSet::new(), bytes: 0, entries: 0 };
    models.iter().for_each(|model| search.add_named(model));
    search.folders.push_back((PathBuf::new(), Take::Sources));
    while let Some((folder, take)) = search.folders.pop_front() {
        search.add_folder(&folder, take);
    }
    search.found
}

struct Search<'a> {
    base: &'a Path,
    folders: VecDeque<(PathBuf, Take)>,
    found: BTreeSet<PathBuf>,
    bytes: u64,
    entries: usize,
}

impl Search<'_> {
    /// Any other word of a command may name a file that the model writes.
    fn add_named(&mut self, model: &DeTable) {
        let get = |key: &str| model.get(key).map(|value| value.get_ref());
        for (index, word) in texts(get("command")).into_iter().enumerate() {
            let path = Path::new(word);
            if (index == 0 || is_source(path)) && self.add_file(path) && is_source(path) {
                let outside = path.parent().filter(|up| up.is_absolute() || up.starts_with(".."));
                self.folders.extend(outside.map(|folder| (folder.into(), Take::Sources)));
            }
        }
        for (key, take) in [("copy", Take::All), ("link", Take::Sources), ("templates", Take::All)]
        {
            for path in texts(get(key)) {
                if !self.add_file(Path::new(path)) {
                    self.folders.push_back((path.into(), take));
                }
            }
        }
        for paths in texts(get("env").and_then(|env| Some(env.get("PYTHONPATH")?.get_ref()))) {
            self.folders.extend(paths.split(':').map(|path| (path.into(), Take::Sources)));
        }
        if let Some(low) = get("low_fidelity").and_then(DeValue::as_table) {
            self.add_named(low);
        }
    }

    fn add_folder(&mut self, folder: &Path, take: Take) {
        let entries = fs::read_dir(self.base.join(folder)).into_iter().flatten().flatten();
        let mut entries: Vec<_> = entries.take(MOST_ENTRIES - self.entries).collect();
        self.entries += entries.len();
        entries.sort_by_key(fs::DirEntry::file_name);
        for entry in entries {
            let (name, path) = (entry.file_name(), folder.join(entry.file_name()));
            if name.as_encoded_bytes().starts_with(b".") || name == "__pycache__" {
                continue;
            }
            // A link to a folder is not followed, since it may lead anywhere.
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                let is_marked = FOREIGN_MARKS.iter().any(|mark| entry.path().join(mark).exists());
                if !is_marked && name != "node_modules" {
                    self.folders.push_back((path, take));
                }
            } else if take == Take::All || is_source(&path) {
                self.add_file(&path);
            }
        }
    }

    /// Whether it is a file.
    fn add_file(&mut self, path: &Path) -> bool {
        let file = fs::metadata(self.base.join(path)).ok().filter(fs::Metadata::is_file);
        let Some(file) = file else { return false };
        let has_room = self.found.len() < MOST_FILES && self.bytes < MOST_BYTES;
        if has_room && self.found.insert(path.strip_prefix(".").unwrap_or(path).into()) {
            self.bytes += file.len().min(LARGEST_WHOLE);
        }
        true
    }
}

fn is_source(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    SOURCE_EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// A string, or those of a list or a table.
fn texts<'a>(value: Option<&'a DeValue>) -> Vec<&'a str> {
    match value {
        Some(DeValue::Array(items)) => {
            items.iter().filter_map(|item| item.get_ref().as_str()).collect()
        }
        Some(DeValue::Table(table)) => {
            table.values().filter_map(|item| item.get_ref().as_str()).collect()
        }
        other => other.and_then(DeValue::as_str).into_iter().collect(),
    }
}

/// In words. Of a large file it covers the size and samples from end to end, the first of which
/// holds a program's build id.
pub(super) fn checksum(path: &Path) -> Option<String> {
    let size = fs::metadata(path).ok().filter(fs::Metadata::is_file)?.len();
    if size <= LARGEST_WHOLE {
        return Some(format!("checksum {:016x}", xxh3_64(&fs::read(path).ok()?)));
    }
    let (file, mut digest) = (File::open(path).ok()?, Xxh3::new());
    let mut sample = vec![0; SAMPLE_BYTES as usize];
    for index in 0..SAMPLES {
        let offset = u128::from(size - SAMPLE_BYTES) * u128::from(index) / u128::from(SAMPLES - 1);
        file.read_exact_at(&mut sample, offset as u64).ok()?;
        digest.update(&sample);
    }
    Some(format!("{size} bytes with checksum {:016x}", digest.digest()))
}
