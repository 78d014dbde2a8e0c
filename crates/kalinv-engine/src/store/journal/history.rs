//! The journal as a list of iterations and attempts, for those who only look.

use std::collections::BTreeMap;
use std::path::Path;

use super::Reader;
use crate::error::Result;
use crate::store::{AttemptRecord, IterationRecord, Record};

#[derive(Default)]
pub struct History {
    pub iterations: BTreeMap<u64, IterationRecord>,
    /// In the order that they ended.
    pub attempts: Vec<AttemptRecord>,
}

impl History {
    /// From this byte on, and without the attempts' points, which may be large. An absent journal is an empty one.
    pub fn read(path: &Path, offset: u64) -> Result<Self> {
        let mut history = Self::default();
        if !path.exists() {
            return Ok(history);
        }
        let mut reader = Reader::open(path, offset)?;
        while let Some(entry) = reader.next_entry()? {
            match entry.record {
                Record::Attempt(attempt) => {
                    history.attempts.push(AttemptRecord { point: Vec::new(), ..attempt })
                }
                Record::Iteration(record) => {
                    drop(history.iterations.insert(record.iteration, record))
                }
                Record::Retry { .. } => {}
            }
        }
        Ok(history)
    }
}
