//! Which of the files in a case's folder each run gets.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use kalinv_data::pest::Control;
use kalinv_protocol::{INPUT_FILE, OUTPUT_FILE, STDERR_FILE, STDOUT_FILE};

use super::interface::plain;
use super::notes::Notes;
use crate::error::{Error, IoContext, Result};

/// How PEST++ and pyEMU end the names of a case's files. Those that a model may use too, as `.par`,
/// are left out.
const RESULTS: [&str; 20] = [
    ".par_data.csv",
    ".pargrp_data.csv",
    ".obs_data.csv",
    ".pi_data.csv",
    ".tplfile_data.csv",
    ".insfile_data.csv",
    ".pst",
    ".jcb",
    ".jco",
    ".rei",
    ".rmr",
    ".rnj",
    ".rns",
    ".rnu",
    ".iobj",
    ".ipar",
    ".isen",
    ".fpr",
    ".par.csv",
    ".obs+noise.csv",
];

/// Names of entries in the case's folder.
#[derive(Default)]
pub struct Copies {
    pub copied: Vec<PathBuf>,
    /// Compiled programs, which are large and which no run changes.
    pub linked: Vec<PathBuf>,
    /// Of all that is copied.
    pub bytes: u64,
}

impl Copies {
    /// All but what is known to be PEST's or kalinv's, or to be written in each run. `case` and
    /// `target` are canonical, and `own` are further files of PEST's.
    pub fn of(
        control: &Control,
        (case, target): (&Path, &Path),
        own: &[PathBuf],
        notes: &mut Notes,
    ) -> Result<Self> {
        let entries =
            fs::read_dir(case).to("read", case)?.map(|entry| Ok(entry?.file_name().into()));
        let mut names: Vec<PathBuf> = entries.collect::<std::io::Result<_>>().to("read", case)?;
        names.sort();
        let controls: Vec<_> = names.iter().filter(|name| ends_with(name, ".pst")).collect();
        let tables = controls.iter().flat_map(|name| Control::files_named_in(&case.join(name)));
        let pairs = control.templates.iter().chain(&control.instructions);
        let interface = pairs.flat_map(|pair| [pair.pest_file.clone(), pair.model_file.clone()]);
        let known = tables.chain(interface).chain(own.iter().chain(&control.tables).cloned());
        let known: HashSet<_> = known.map(|file| plain(&file)).collect();
        let words =
            control.commands.iter().flat_map(|line| line.text.split([' ', '\t', '"', '\'']));
        let mentioned: HashSet<_> = words.map(|word| plain(Path::new(word))).collect();
        let is_written = |name: &PathBuf| {
            control
                .templates
                .iter()
                .chain(&control.instructions)
                .any(|pair| plain(&pair.model_file) == *name)
        };

        let mut copies = Self::default();
        for name in &names {
            let path = case.join(name);
            let Ok(metadata) = path.metadata() else { continue };
            let text = name.to_string_lossy();
            let is_pests = match metadata.is_dir() {
                true => controls.iter().any(|control| path.join(control).exists()),
                false => known.contains(name) || is_result(&text, &controls),
            };
            let is_kalinvs = path == target
                || text.starts_with("kalinv.")
                || ["kalinv.toml", "journal.bin"].iter().any(|file| path.join(file).exists());
            let is_tools = metadata.is_dir() && (text.starts_with('.') || text == "__pycache__");
            let is_needed = mentioned.contains(name) && !is_written(name);
            if is_kalinvs || ((is_pests || is_tools) && !is_needed) {
                continue;
            }
            if target.starts_with(&path) {
                return Err(Error::Input(format!(
                    "{} is a part of the model, which each run gets a copy of. Import to a folder that is not inside it",
                    path.display()
                )));
            } else if [INPUT_FILE, OUTPUT_FILE, STDOUT_FILE, STDERR_FILE].contains(&&*text) {
                notes.remark(format!(
                    "{text} is not copied, since kalinv uses that name in a run's folder"
                ));
            } else if name.to_str().is_none() || !(metadata.is_file() || metadata.is_dir()) {
                notes.remark(format!(
                    "{text} is not copied, since it is no plain file with a name in UTF-8"
                ));
            } else if is_compiled(&path) {
                copies.linked.push(name.clone());
            } else {
                copies.bytes += size(&path, 0);
                copies.copied.push(name.clone());
            }
        }
        Ok(copies)
    }
}

fn ends_with(name: &Path, end: &str) -> bool {
    name.to_string_lossy().to_lowercase().ends_with(end)
}

/// Whether PEST++ or pyEMU wrote it, for one of these control files.
fn is_result(name: &str, controls: &[&PathBuf]) -> bool {
    let stems = controls.iter().filter_map(|control| control.file_stem()?.to_str());
    let mut ends =
        stems.filter_map(|stem| name.strip_prefix(stem)).filter(|end| end.starts_with('.'));
    ends.any(|end| {
        let is_of_iteration = end[1..].starts_with(|c: char| c.is_ascii_digit());
        RESULTS.iter().any(|known| ends_with(Path::new(end), known))
            || end.starts_with(".phi.")
            || (is_of_iteration
                && [".obs.csv", ".pcs.csv"].iter().any(|known| end.ends_with(known)))
    })
}

fn is_compiled(file: &Path) -> bool {
    let mut magic = [0; 4];
    let is_read = File::open(file).and_then(|mut file| file.read_exact(&mut magic)).is_ok();
    is_read && [*b"\x7fELF", *b"\xcf\xfa\xed\xfe"].contains(&magic)
}

/// Roughly, since it does not follow links within a folder.
fn size(path: &Path, depth: usize) -> u64 {
    let metadata = if depth == 0 { path.metadata() } else { path.symlink_metadata() };
    match metadata {
        Ok(metadata) if metadata.is_dir() => {
            let entries = fs::read_dir(path).into_iter().flatten().flatten();
            entries.map(|entry| size(&entry.path(), depth + 1)).sum()
        }
        other => other.map_or(0, |metadata| metadata.len()),
    }
}
