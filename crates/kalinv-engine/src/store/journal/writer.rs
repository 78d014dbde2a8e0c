//! Appends records. Each is with the kernel when `append` returns, so it outlives this process;
//! syncs against a power cut are grouped on a thread, so that no run waits for the disk.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use kalinv_exec::log;

use super::frame::{HEADER_BYTES, Header};
use super::{Extent, Record};
use crate::background::Background;
use crate::durable::sync_parent;
use crate::error::{Error, IoContext, Result};

/// A power cut can cost the runs that ended within this time before it.
const SYNC_INTERVAL: Duration = Duration::from_millis(200);

pub struct Journal {
    path: PathBuf,
    file: Arc<File>,
    length: Mutex<u64>,
    /// Whether a record has been written since the thread's last sync.
    is_dirty: Arc<AtomicBool>,
    /// The kernel reports a failed write-back once, to whichever thread syncs first.
    sync_error: Arc<Mutex<Option<io::Error>>>,
    _syncer: Background,
}

impl Journal {
    /// Takes what a reader found of the file, and cuts off a torn tail.
    pub fn open(path: &Path, Extent { end, skipped }: Extent) -> Result<Self> {
        let is_new = !path.exists();
        let file = File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .open(path)
            .to("write", path)?;
        if is_new {
            sync_parent(path);
        }
        let lost = skipped + file.metadata().to("read", path)?.len().abs_diff(end);
        if lost > 0 {
            log::warn(format!(
                "{}: {lost} bytes are torn or damaged; carrying on from the whole records",
                path.display()
            ));
            // This also pads a journal that was cut short, so that the checkpoint's offset holds.
            file.set_len(end).to("write", path)?;
        }

        let (file, sync_error) = (Arc::new(file), Arc::new(Mutex::new(None)));
        let is_dirty = Arc::new(AtomicBool::new(false));
        let (synced, errors, dirty) = (file.clone(), sync_error.clone(), is_dirty.clone());
        let sync = move || {
            if dirty.swap(false, Ordering::AcqRel)
                && let Err(error) = synced.sync_data()
            {
                *errors.lock().unwrap_or_else(PoisonError::into_inner) = Some(error);
            }
        };
        let _syncer = Background::every(SYNC_INTERVAL, sync).to("start a thread for", path)?;
        let (path, length) = (path.to_owned(), Mutex::new(end));
        Ok(Self { path, file, length, is_dirty, sync_error, _syncer })
    }

    pub fn append(&self, record: &Record, numbers: &[&[f64]]) -> Result<()> {
        let frame = encode(record, numbers).to("write", &self.path)?;
        let mut length = self.length.lock().unwrap_or_else(PoisonError::into_inner);
        // After a failed write the length stays, so the next record goes over the torn one.
        self.file.write_all_at(&frame, *length).to("write", &self.path)?;
        *length += frame.len() as u64;
        self.is_dirty.store(true, Ordering::Release);
        Ok(())
    }

    /// Puts every record on the disk, and gives the journal's length.
    pub fn sync(&self) -> Result<u64> {
        let length = *self.length.lock().unwrap_or_else(PoisonError::into_inner);
        self.file.sync_data().to("write", &self.path)?;
        match self.sync_error.lock().unwrap_or_else(PoisonError::into_inner).take() {
            Some(error) => Err(Error::io("write", &self.path, &error)),
            None => Ok(length),
        }
    }
}

fn encode(record: &Record, numbers: &[&[f64]]) -> io::Result<Vec<u8>> {
    let mut frame = vec![0; HEADER_BYTES];
    rmp_serde::encode::write_named(&mut frame, record).map_err(io::Error::other)?;
    let record_end = frame.len();
    let count = numbers.iter().map(|part| part.len()).sum::<usize>();
    frame.resize(record_end + 8 * count, 0);
    for (word, number) in
        frame[record_end..].as_chunks_mut().0.iter_mut().zip(numbers.iter().copied().flatten())
    {
        *word = number.to_le_bytes();
    }
    let header = Header {
        record_bytes: (record_end - HEADER_BYTES).try_into().map_err(io::Error::other)?,
        record_checksum: crc32fast::hash(&frame[HEADER_BYTES..record_end]),
        numbers: count as u64,
        numbers_checksum: crc32fast::hash(&frame[record_end..]),
    };
    frame[..HEADER_BYTES].copy_from_slice(&header.to_bytes());
    Ok(frame)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::reader::{Entry, Reader};
    use super::*;

    fn record(iteration: u64) -> Record {
        Record::Retry { iteration }
    }

    fn read(path: &Path) -> (Reader, Vec<Entry>) {
        let mut reader = Reader::open(path, 0).unwrap();
        let entries = std::iter::from_fn(|| reader.next_entry().unwrap()).collect();
        (reader, entries)
    }

    /// The iterations of the records that are whole, numbers included.
    fn survivors(path: &Path) -> Vec<u64> {
        let (reader, entries) = read(path);
        let whole = entries.into_iter().filter_map(|entry| {
            match (entry.record, reader.numbers(entry.payload).unwrap()?) {
                (Record::Retry { iteration }, numbers) => {
                    assert_eq!(numbers, [iteration as f64, 0.1]);
                    Some(iteration)
                }
                _ => panic!("a record that was never written"),
            }
        });
        whole.collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn damage_costs_only_the_records_it_touches(at in 0..8 * 63usize, noise in prop::collection::vec(any::<u8>(), 1..100), cut in any::<bool>()) {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join("journal.bin");
            let frames: Vec<Vec<u8>> = (0..8).map(|index| encode(&record(index), &[&[index as f64], &[0.1]]).unwrap()).collect();
            let (clean, size) = (frames.concat(), frames[0].len());
            let mut bytes = clean.clone();
            bytes.splice(at..if cut { clean.len() } else { (at + noise.len()).min(clean.len()) }, noise);
            std::fs::write(&path, &bytes).unwrap();

            let untouched = |index: &u64| bytes.get(*index as usize * size..).is_some_and(|rest| rest.starts_with(&frames[*index as usize]));
            let mut expected: Vec<u64> = (0..8).filter(untouched).collect();
            prop_assert_eq!(survivors(&path), expected.clone());

            Journal::open(&path, read(&path).0.extent()).unwrap().append(&record(9), &[&[9.0, 0.1]]).unwrap();
            expected.push(9);
            prop_assert_eq!(survivors(&path), expected);
        }
    }
}
