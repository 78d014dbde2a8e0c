//! The path of a value in the config.

use std::fmt;

/// Such as `parameters.ka.sd`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Key(Vec<String>);

impl Key {
    pub fn new(table: &str) -> Self {
        Self::default().join(table)
    }

    pub fn join(&self, part: &str) -> Self {
        Self(self.0.iter().cloned().chain([part.to_owned()]).collect())
    }

    pub fn parts(&self) -> &[String] {
        &self.0
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bare = |part: &str| {
            !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))
        };
        let parts: Vec<String> = self
            .0
            .iter()
            .map(|part| if bare(part) { part.clone() } else { format!("{part:?}") })
            .collect();
        f.write_str(&parts.join("."))
    }
}
