//! Fills a run's folder with the model's files and the request.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use kalinv_data::{AnswerError, Fault};
use kalinv_protocol::{INPUT_FILE, Request};

use crate::config::staging::Staging;
use crate::error::{Error, IoContext, Result};

/// Links are followed in a copied folder, so a loop of them has to end somewhere.
const DEEPEST: usize = 32;
/// The time given to a staged file that the model is to write again.
const UNTOUCHED: SystemTime = UNIX_EPOCH;

/// Returns the request as the model gets it. `input.json` comes last, and so marks a whole folder.
pub fn stage(folder: &Path, staging: &Staging, request: &Request) -> Result<Vec<u8>> {
    for (name, original) in &staging.copies {
        copy(original, &folder.join(name), 0)?;
    }
    for output in staging.outputs.iter().filter(|output| !staging.copies.contains_key(*output)) {
        // An old result that came along in a copied folder must not pass for this run's.
        if staging.copies.keys().any(|copied| output.starts_with(copied)) {
            let _ = fs::remove_file(folder.join(output));
        }
    }
    for (name, original) in &staging.links {
        symlink(original, folder.join(name)).to("link", original)?;
    }
    for (name, template) in &staging.templates {
        let path = folder.join(name);
        let text = template.render(request).map_err(|error| Error::Input(error.to_string()))?;
        if let Some(parent) = path.parent().filter(|parent| *parent != folder) {
            fs::create_dir_all(parent).to("create", parent)?;
        }
        // The file that this replaces in a copied folder may be read-only.
        let _ = fs::remove_file(&path);
        fs::write(&path, text).to("write", &path)?;
    }
    for path in staged_outputs(staging).map(|output| folder.join(output)) {
        fs::File::open(&path).and_then(|file| file.set_modified(UNTOUCHED)).to("write", &path)?;
    }
    let path = folder.join(INPUT_FILE);
    let mut line = serde_json::to_vec(request).map_err(std::io::Error::from).to("write", &path)?;
    line.push(b'\n');
    fs::write(&path, &line).to("write", &path)?;
    Ok(line)
}

/// The files that the model both gets and answers in.
fn staged_outputs(staging: &Staging) -> impl Iterator<Item = &PathBuf> {
    staging.outputs.iter().filter(|output| {
        staging.copies.contains_key(*output) || staging.templates.contains_key(*output)
    })
}

/// What kalinv put in the folder must not pass for the model's answer.
pub fn check_rewritten(folder: &Path, staging: &Staging) -> std::result::Result<(), AnswerError> {
    let is_untouched = |output: &&PathBuf| {
        fs::metadata(folder.join(output))
            .and_then(|file| file.modified())
            .is_ok_and(|time| time == UNTOUCHED)
    };
    staged_outputs(staging).find(is_untouched).map_or(Ok(()), |output| {
        let message = format!(
            "the model did not write {}, which is still as `copy` or `templates` left it",
            output.display()
        );
        Err(AnswerError { fault: Fault::NoAnswer, message })
    })
}

/// The request that a folder was prepared for, if it is whole.
pub fn staged_request(folder: &Path) -> Option<Request> {
    serde_json::from_slice(&fs::read(folder.join(INPUT_FILE)).ok()?).ok()
}

fn copy(original: &Path, target: &Path, depth: usize) -> Result<()> {
    let metadata = fs::metadata(original).to("read", original)?;
    if metadata.is_file() {
        return fs::copy(original, target)
            .map(drop)
            .to(&format!("copy {} to", original.display()), target);
    }
    let holds_target = fs::canonicalize(original).is_ok_and(|real| target.starts_with(real));
    if !metadata.is_dir() || holds_target || depth > DEEPEST {
        return Err(Error::Input(format!(
            "model.copy: {} cannot be copied, since it is no plain file or folder, holds the calibration's folder, or holds a loop of links. List the files that the model needs",
            original.display()
        )));
    }
    fs::create_dir(target).to("create", target)?;
    for entry in fs::read_dir(original).to("read", original)? {
        let name = entry.to("read", original)?.file_name();
        copy(&original.join(&name), &target.join(&name), depth + 1)?;
    }
    Ok(())
}
