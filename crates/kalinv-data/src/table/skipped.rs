//! The lines that were not read as rows, for the user to see.

use std::fmt;

/// Of a table with a comment on every other line, the first few are enough.
const MOST_LISTED: usize = 8;

#[derive(Clone, Default)]
pub struct Skipped {
    /// The first and last line of each run, and what they are.
    runs: Vec<(usize, usize, &'static str)>,
    unlisted: usize,
}

impl Skipped {
    pub fn add(&mut self, first: usize, last: usize, what: &'static str) {
        let is_full = self.runs.len() >= MOST_LISTED;
        match self.runs.last_mut() {
            _ if first > last => {}
            Some(run) if run.1 + 1 == first && run.2 == what => run.1 = last,
            _ if is_full => self.unlisted += last - first + 1,
            _ => self.runs.push((first, last, what)),
        }
    }

    /// These, with the lines above the header and those below the table.
    pub fn between(&self, header: usize, last_row: usize, end: usize) -> Self {
        let within = |run: &&(usize, usize, _)| run.0 > header && run.1 <= last_row;
        let mut runs = vec![(1, header.saturating_sub(1), "above the table")];
        runs.extend(self.runs.iter().filter(within));
        runs.push((last_row + 1, end, "below the table"));
        runs.retain(|run| run.0 <= run.1);
        Self { runs, unlisted: self.unlisted }
    }

    pub fn fact(&self) -> Option<String> {
        (!self.runs.is_empty()).then(|| self.to_string())
    }
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let run = |&(first, last, what): &(usize, usize, &str)| match first == last {
            true => format!("line {first} ({what})"),
            false => format!("lines {first}-{last} ({what})"),
        };
        write!(f, "skipped {}", self.runs.iter().map(run).collect::<Vec<_>>().join(", "))?;
        if self.unlisted > 0 { write!(f, " and {} more", self.unlisted) } else { Ok(()) }
    }
}
