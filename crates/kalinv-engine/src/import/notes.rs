//! What the user is told of a case: what was left behind, and what kalinv takes another way.

use std::path::{Path, PathBuf};

use kalinv_data::pest::Place;

use crate::output::printable;

pub struct Notes {
    /// Files are named from here.
    folder: PathBuf,
    left: Vec<(Place, String)>,
    changed: Vec<String>,
}

impl Notes {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), left: Vec::new(), changed: Vec::new() }
    }

    /// Something in the case that has no part in the config.
    pub fn leave(&mut self, place: &Place, what: impl Into<String>) {
        self.left.push((place.clone(), what.into()));
    }

    pub fn remark(&mut self, sentence: impl Into<String>) {
        self.changed.push(sentence.into());
    }

    /// A remark on some parameters or observations, if there are any.
    pub fn remark_on<'a>(&mut self, names: impl IntoIterator<Item = &'a String>, what: &str) {
        const SHOWN: usize = 3;
        let mut names = names.into_iter().map(|name| format!("`{name}`"));
        let first = names.by_ref().take(SHOWN).collect::<Vec<_>>().join(", ");
        match names.count() {
            _ if first.is_empty() => {}
            0 => self.remark(format!("{first}: {what}")),
            more => self.remark(format!("{first} and {more} more: {what}")),
        }
    }

    pub fn count_left(&self) -> usize {
        self.left.len()
    }

    /// Both lists, with at most this many items of the first.
    pub fn lines(&self, most: usize) -> Vec<String> {
        let mut left: Vec<_> = self.left.iter().collect();
        left.sort_by_key(|(place, _)| (&place.file, place.line));
        let (mut lines, mut above) = (Vec::new(), None);
        for (place, what) in left.into_iter().take(most) {
            if above.replace(&place.file) != Some(&place.file) {
                let file = place.file.strip_prefix(&self.folder).unwrap_or(&place.file);
                lines.push(format!("Not carried over from {}:", file.display()));
            }
            lines.push(format!("  line {}: {what}", place.line));
        }
        lines.extend((!self.changed.is_empty()).then(|| "To check:".into()));
        lines.extend(self.changed.iter().map(|remark| format!("  {remark}.")));
        lines.iter().map(|line| printable(line).replace('\n', " ")).collect()
    }
}
