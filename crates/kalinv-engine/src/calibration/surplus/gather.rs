//! A second pass over an answer that has been accepted. It never fails a run: what it cannot read
//! is not kept.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::{BufRead, BufReader, Seek, SeekFrom};
use std::path::{Component, Path};

use kalinv_data::{FileSource, Files, Purpose, Wanted};
use kalinv_protocol::{OUTPUT_FILE, STDOUT_FILE};

use super::tokens::Tokens;
use crate::store::RunNumbers;

/// Of one run, in outputs that are no observation's. An output past either limit is not kept.
const MOST_VALUES: usize = 1_000_000;
const MOST_NAMES: usize = 1000;
const BLOCK_BYTES: usize = 64 << 10;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// The name and length of each output that is no observation's.
type Others = Vec<(String, usize)>;

/// What is known beforehand of every answer.
pub struct Surplus {
    /// The outputs that are read from the JSON, by their names and by those in lower case.
    by_name: HashMap<String, usize>,
    /// For each wanted output, its first row and whether any of its data are missing.
    rows: Vec<(usize, bool)>,
}

impl Surplus {
    pub fn new(wanted: &[Wanted]) -> Self {
        let in_json = || wanted.iter().enumerate().filter(|(_, output)| output.source.is_none());
        let lower = in_json().map(|(index, output)| (output.name.to_lowercase(), index));
        let exact = in_json().map(|(index, output)| (output.name.clone(), index));
        let rows = wanted.iter().scan(0, |next, output| {
            let first = std::mem::replace(next, *next + output.observed.len());
            Some((first, output.observed.contains(&false)))
        });
        Self { by_name: lower.chain(exact).collect(), rows: rows.collect() }
    }

    /// Adds to a run's numbers its outputs where a datum is missing, and its other outputs.
    pub fn add(&self, folder: &Path, wanted: &[Wanted], numbers: &mut RunNumbers) -> Others {
        for (output, &(first, _)) in wanted.iter().zip(&self.rows).filter(|(_, rows)| rows.1) {
            let values = numbers.outputs[first..].iter_mut().zip(&output.observed);
            values.filter(|(_, observed)| !**observed).for_each(|(value, _)| *value = f64::NAN);
        }
        let mut others = Others::new();
        if let Some(file) = self.open_answer(folder) {
            let mut read_from = |start| {
                others.clear();
                numbers.other_outputs.clear();
                read_answer(&file, start, |tokens| {
                    self.read_outputs(tokens, folder, wanted, numbers, &mut others)
                })
            };
            // The answer is all of the file, or else its last line.
            read_from(0).or_else(|| read_from(last_object_line(text_from(&file, 0)?)?));
        }
        numbers.other_outputs.truncate(others.iter().map(|output| output.1).sum());
        others
    }

    fn open_answer(&self, folder: &Path) -> Option<File> {
        let plain_file = |name| Some(folder.join(name)).filter(|path| path.is_file());
        // The log of a model that answers in files of its own is not worth a search.
        let log = || plain_file(STDOUT_FILE).filter(|_| !self.by_name.is_empty());
        File::open(plain_file(OUTPUT_FILE).or_else(log)?).ok()
    }

    fn read_outputs(
        &self,
        tokens: &mut Tokens<impl BufRead>,
        folder: &Path,
        wanted: &[Wanted],
        numbers: &mut RunNumbers,
        others: &mut Others,
    ) -> Option<()> {
        let mut met = HashSet::new();
        while !tokens.take(b'}')? {
            let name = tokens.name()?;
            let index = self.by_name.get(&name).or_else(|| self.by_name.get(&name.to_lowercase()));
            match index.copied().filter(|&index| met.insert(index) || wanted[index].name == name) {
                Some(index) if self.rows[index].1 => {
                    let observed = &wanted[index].observed;
                    let mut rows = numbers.outputs[self.rows[index].0..].iter_mut().zip(observed);
                    read_values(tokens, folder, observed.len(), |value| {
                        if let Some((slot, false)) = rows.next() {
                            *slot = value();
                        }
                    })?;
                }
                None if others.len() < MOST_NAMES && tokens.peek()? != b'{' => {
                    let values = &mut numbers.other_outputs;
                    let before = values.len();
                    read_values(tokens, folder, MOST_VALUES - before, |value| {
                        if values.len() <= MOST_VALUES {
                            values.push(value());
                        }
                    })?;
                    if (before + 1..=MOST_VALUES).contains(&values.len()) {
                        others.push((name, values.len() - before));
                    } else {
                        values.truncate(before);
                    }
                }
                _ => tokens.skip()?,
            }
        }
        Some(())
    }
}

fn text_from(mut file: &File, start: u64) -> Option<BufReader<&File>> {
    file.seek(SeekFrom::Start(start)).ok()?;
    Some(BufReader::with_capacity(BLOCK_BYTES, file))
}

/// Has `read` consume the members of `outputs`. `None` unless one object fills the rest of the file.
fn read_answer(
    file: &File,
    start: u64,
    mut read: impl FnMut(&mut Tokens<BufReader<&File>>) -> Option<()>,
) -> Option<()> {
    let mut text = text_from(file, start)?;
    if text.fill_buf().ok()?.starts_with(BYTE_ORDER_MARK) {
        text.consume(BYTE_ORDER_MARK.len());
    }
    let mut tokens = Tokens::new(text);
    tokens.take(b'{')?.then_some(())?;
    while !tokens.take(b'}')? {
        if tokens.name()?.trim().eq_ignore_ascii_case("outputs") && tokens.take(b'{')? {
            read(&mut tokens)?;
        } else {
            tokens.skip()?;
        }
    }
    tokens.peek().is_none().then_some(())
}

/// Where the last line that opens with a brace starts, or else the file.
fn last_object_line(mut log: impl BufRead) -> Option<u64> {
    let (mut last, mut offset, mut is_line_start) = (0, 0, true);
    loop {
        let bytes = log.fill_buf().ok()?;
        let Some(&first) = bytes.first() else { return Some(last) };
        let passed = if is_line_start {
            last = if first == b'{' { offset } else { last };
            is_line_start = first <= b' ';
            1
        } else {
            let end = memchr::memchr2(b'\n', b'\r', bytes);
            is_line_start = end.is_some();
            end.unwrap_or(bytes.len())
        };
        log.consume(passed);
        offset += passed as u64;
    }
}

/// Offers each value of a number, of nested arrays, or of the .npy file that a string names.
/// A value is parsed only if it is taken, and a file is read only if it may hold at most `room`.
fn read_values(
    tokens: &mut Tokens<impl BufRead>,
    folder: &Path,
    room: usize,
    mut offer: impl FnMut(&dyn Fn() -> f64),
) -> Option<()> {
    if tokens.peek()? != b'"' {
        return tokens.flatten(|word| offer(&|| parse(word).unwrap_or(f64::NAN)));
    }
    let text = tokens.name()?;
    let values =
        parse(text.as_bytes()).map(|value| vec![value]).or_else(|| read_array(folder, &text, room));
    values.into_iter().flatten().for_each(|value| offer(&|| value));
    Some(())
}

fn parse(word: &[u8]) -> Option<f64> {
    let word = str::from_utf8(word).ok()?.trim();
    // Fortran writes 1.0D+03.
    word.parse().or_else(|_| word.replace(['D', 'd'], "e").parse()).ok()
}

fn read_array(folder: &Path, name: &str, room: usize) -> Option<Vec<f64>> {
    const HEADER_BYTES: u64 = 4096;
    let path = folder.join(name);
    let is_own = name.to_ascii_lowercase().ends_with(".npy")
        && path.starts_with(folder)
        && path.components().all(|part| part != Component::ParentDir);
    let fits = is_own && path.metadata().ok()?.len() <= 8 * room as u64 + HEADER_BYTES;
    let source = fits.then(|| FileSource::whole(name.into()))?;
    Files::new(folder).read(&source, Purpose::default()).ok().map(|numbers| numbers.values)
}
