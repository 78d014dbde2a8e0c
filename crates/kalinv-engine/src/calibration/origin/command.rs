//! The command that messages offer.

use crate::config::Invocation;
use crate::store::Folder;

/// The command that begins a new calibration from the one in `folder`, ready for a shell.
pub(in crate::calibration) fn carrying_on(
    invocation: &Invocation,
    folder: &Folder,
    is_by_hand: bool,
) -> String {
    let (old, is_named) = (folder.name(), folder.name().file_name().is_some());
    let place = if is_named { old } else { folder.root() };
    let stem = place.file_stem().unwrap_or_default().to_string_lossy();
    let is_numbered = |(_, number): &(&str, &str)| number.parse::<u8>().is_ok();
    let stem = stem.rsplit_once('-').filter(is_numbered).map_or(&*stem, |(stem, _)| stem);
    let mut names = (2..).map(|number| place.with_file_name(format!("{stem}-{number}.run")));
    let new = names.find(|name| name.symlink_metadata().is_err()).unwrap_or_default();
    let [config, old, new] = [&*invocation.config, old, &new].map(|path| path.to_string_lossy());
    let config = if invocation.base.is_some() { "CONFIG" } else { &config };
    let command = if is_by_hand { "ask" } else { "run" };
    let settings = invocation.overrides.assignments.iter().flat_map(|own| ["--set", own]);
    let words =
        ["kalinv", command, config, "--from", &old, "--out", &new].into_iter().chain(settings);
    words.map(quoted).collect::<Vec<_>>().join(" ")
}

fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|c| c.is_alphanumeric() || "-_./=,:+".contains(c));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
