//! Chooses the reader for a source by its selector and the file's first bytes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::files::{Files, Parsed, Part};
use super::options::Format;
use super::pointer::{self, Json};
use super::workbook::{self, Workbook};
use super::written::HeaderLine;
use super::{FileSource, instructed, npy, pattern};
use crate::error::{Error, Problem, quote};
use crate::file::absent;
use crate::keys::{Axes, Keys};
use crate::limits::Room;
use crate::netcdf::{self, Dataset};
use crate::numbers::{Numbers, Reading};
use crate::table::{
    Delimiter, Dialect, Header, Query, Sheet, read_labelled, read_plain, read_words,
};
use crate::{index, text};

/// What the reader of a source knows of its place in the config.
#[derive(Clone, Copy, Default)]
pub struct Purpose<'a> {
    pub room: Room,
    /// The keys of the values that these go with. A source with no `key` looks for the same.
    pub keys: Option<&'a Keys>,
    /// A table that lacks those keys is refused, and not read without them.
    pub needs_keys: bool,
}

impl Files {
    /// Reads a source in which every value must be a number or missing.
    pub fn read(&self, source: &FileSource, purpose: Purpose) -> Result<Numbers, Error> {
        source.validate(purpose.keys.is_some())?;
        let path = self.base.join(&source.file);
        let reading =
            self.read_loosely(source, purpose).and_then(|found| found.ok_or_else(|| absent(&path)));
        reading.and_then(Reading::strict).map_err(|problem| problem.in_file(&path))
    }

    /// Reads a matrix whose rows may start with names, as those of pandas, R and PEST++ do.
    pub fn read_matrix(&self, source: &FileSource) -> Result<Numbers, Error> {
        let plain = self.read(source, Purpose::default());
        let has_empty_corner =
            |numbers: &Numbers| match (numbers.column_names(), &numbers.shape[..]) {
                (Some(names), _) => names.first().is_some_and(String::is_empty),
                (None, [rows, columns]) => {
                    rows == columns && numbers.values.first().is_some_and(|x| x.is_nan())
                }
                _ => false,
            };
        if source.index.is_some() || plain.as_ref().is_ok_and(|numbers| !has_empty_corner(numbers))
        {
            return plain;
        }
        self.read(&FileSource { is_labelled: true, ..source.clone() }, Purpose::default()).or(plain)
    }

    /// Reads the cells of a table's column as they are written.
    pub fn read_texts(&self, source: &FileSource) -> Result<Vec<String>, Error> {
        let picks_numbers =
            source.key.is_some() || source.index.is_some() || source.missing.is_some();
        if source.column.is_none() || picks_numbers {
            let cause =
                "names are read from a `column` of a table, without `key`, `index` or `missing`";
            return Err(Problem::from(cause).in_file(&self.path(&source.file)));
        }
        let source = FileSource { is_text: true, ..source.clone() };
        let read = |source: &FileSource| Ok(self.read(source, Purpose::default())?.texts);
        // A header is told from its rows by their numbers, which a file of names may not have.
        read(&source).or_else(|error| {
            let header = source.header.or(Some(HeaderLine(Header::Line(1))));
            read(&FileSource { header, ..source }).map_err(|_: Error| error)
        })
    }

    /// The cells of a table's only `key` column as they are written, where `1.10` is not `1.1`.
    pub fn read_key_texts(&self, source: &FileSource) -> Option<Vec<String>> {
        let [column] = &source.key.as_ref()?.0[..] else { return None };
        let column = Some(column.clone());
        self.read_texts(&FileSource { column, key: None, missing: None, ..source.clone() }).ok()
    }

    /// `None` if there is no such file.
    pub(crate) fn read_loosely(
        &self,
        source: &FileSource,
        purpose: Purpose,
    ) -> Result<Option<Reading>, Problem> {
        let Some(file) = self.open(&source.file)? else { return Ok(None) };
        let purpose = Purpose { keys: purpose.keys.filter(|_| source.key.is_none()), ..purpose };
        let mut reading = Reader { file: &file, source, purpose }.read()?;
        purpose.room.admit(&reading.numbers.shape)?;
        for &sentinel in source.missing.iter().flat_map(|missing| &missing.numbers) {
            // A file of single precision holds the sentinel rounded, and may print it so.
            let is_sentinel = |x: f64| {
                x == sentinel
                    || x == f64::from(sentinel as f32)
                    || (sentinel.abs() > 1e15 && (x / sentinel - 1.0).abs() < 1e-6)
            };
            reading
                .numbers
                .values
                .iter_mut()
                .filter(|x| is_sentinel(**x))
                .for_each(|x| *x = f64::NAN);
        }
        if source.allows_censored {
            reading.admit_censored();
        }
        let selectors =
            [("pointer", &source.pointer), ("regex", &source.regex), ("index", &source.index)];
        let given = selectors
            .iter()
            .filter_map(|(name, text)| Some(format!("{name} {}", quote(text.as_ref()?))));
        let instructions = source.instructions.iter().map(|file| format!("by {}", file.display()));
        reading.numbers.account.facts.extend(instructions.chain(given));
        Ok(Some(reading))
    }

    pub(crate) fn path(&self, file: &Path) -> PathBuf {
        self.base.join(file)
    }
}

struct Reader<'a> {
    file: &'a Parsed,
    source: &'a FileSource,
    purpose: Purpose<'a>,
}

impl Reader<'_> {
    fn read(&self) -> Result<Reading, Problem> {
        let (source, input) = (self.source, &self.file.input);
        if source.instructions.is_some() {
            return instructed::read(self.file, source);
        }
        if npy::recognizes(&input.head) {
            source.check_for(Format::Npy, "a .npy file, from which only `index` selects")?;
            let room = if source.index.is_some() { Room::default() } else { self.purpose.room };
            return self.indexed(Part::default(), Dialect::default(), || {
                guarded(|| npy::read(input, room))
            });
        }
        if source.variable.is_some() || netcdf::recognizes(&input.head) {
            return guarded(|| self.netcdf());
        }
        if workbook::recognizes(&input.head) {
            source.check_for(Format::Workbook, "a workbook")?;
            return self.workbook(&*self.file.workbook.get((), || {
                guarded(|| Workbook::open(input, source.trusts_formulas)).map(Rc::new)
            })?);
        }
        let names = source.column.iter().map(|column| column.name.as_str()).chain(self.key_names());
        let names = names.chain(source.conditions().iter().flat_map(|entry| {
            entry.values.iter().map(|value| value.text.as_str()).chain([entry.name.as_str()])
        }));
        let code_page =
            source.code_page()?.or_else(|| text::code_page_spelling(&input.head, names));
        let part = Part { code_page, selector: source.regex.clone(), sheet: 0 };
        if let Some(regex) = &source.regex {
            return self.indexed(part, self.dialect()?, || pattern::read(input, regex, source));
        }
        let text = self.file.text(code_page)?;
        if source.pointer.is_some() || (source.column.is_none() && pointer::recognizes(&text)) {
            source.check_for(Format::Json, "JSON")?;
            let json = self.file.json.get(code_page, || Json::parse(text).map(Rc::new))?;
            let pointer = source.pointer.as_deref().unwrap_or_default();
            let part = Part { selector: Some(pointer.into()), ..part };
            return self
                .indexed(part, self.dialect()?, || json.read(pointer, source.missing_words()));
        }
        source.check_for(Format::Table, "a text file")?;
        self.table(part, text, self.dialect()?)
    }

    fn netcdf(&self) -> Result<Reading, Problem> {
        let (file, source) = (self.file, self.source);
        let dataset =
            file.dataset.get((), || Dataset::open(&file.path, &file.input).map(Rc::new))?;
        let variable = source.variable.as_deref().ok_or_else(|| dataset.needs_variable())?;
        source.check_for(Format::NetCdf, "NetCDF")?;
        dataset.read(&netcdf::Query {
            variable,
            index: source.index.as_deref(),
            conditions: source.conditions(),
            keys: &source.key_names(),
            keys_like: self.purpose.keys,
            date_order: source.date_order,
            room: self.purpose.room,
            missing: source.missing.as_ref().map_or(&[], |missing| &missing.numbers),
        })
    }

    fn table(&self, part: Part, text: Rc<str>, dialect: Dialect) -> Result<Reading, Problem> {
        let Some(column) = &self.source.column else {
            let read = if self.source.is_labelled { read_labelled } else { read_plain };
            return self.indexed(part, dialect.clone(), || read(&text, &dialect));
        };
        let query = Query {
            column: &column.name,
            keys: &self.key_names(),
            are_keys_optional: self.purpose.keys.is_some() && !self.purpose.needs_keys,
            conditions: self.source.conditions(),
            is_text: self.source.is_text,
        };
        let sheet = self.sheet(part, Rc::clone(&text), dialect.clone());
        let reading = sheet.and_then(|sheet| sheet.read(&query)).or_else(|problem| {
            let may_be_words = query.is_text && query.conditions.is_empty();
            may_be_words.then(|| read_words(&text, &dialect, query.column)).flatten().ok_or(problem)
        })?;
        match &self.source.index {
            Some(index) => index::select(&reading, index),
            None => Ok(reading),
        }
    }

    fn sheet(&self, part: Part, text: Rc<str>, dialect: Dialect) -> Result<Rc<Sheet>, Problem> {
        self.file.sheets.get((part, dialect.clone()), || Sheet::parse(text, dialect).map(Rc::new))
    }

    fn workbook(&self, workbook: &Workbook) -> Result<Reading, Problem> {
        let dialect = Dialect { delimiter: Some(Delimiter::Byte(b'\t')), ..self.dialect()? };
        let decimal = dialect.decimal;
        let part = |sheet| Part { sheet, ..Part::default() };
        let has_column = |at: usize| {
            let sheet = workbook
                .text(at, decimal)
                .and_then(|text| self.sheet(part(at), text, dialect.clone()));
            self.source
                .column
                .as_ref()
                .is_none_or(|column| sheet.is_ok_and(|sheet| sheet.has_column(&column.name)))
        };
        let at = workbook.choose(self.source.sheet.as_ref().map(|sheet| &sheet.0), has_column)?;
        let name = format!("sheet {}", quote(workbook.name(at)));
        let reading = self.table(part(at), workbook.text(at, decimal)?, dialect.clone());
        let mut reading = reading.map_err(|problem| problem.within(&name))?;
        reading.numbers.account.facts.insert(0, name.clone());
        reading.part = Some(name);
        Ok(reading)
    }

    /// Applies `index` to an array, which is then kept for the sources that want its other parts.
    fn indexed(
        &self,
        part: Part,
        dialect: Dialect,
        read: impl FnOnce() -> Result<Reading, Problem>,
    ) -> Result<Reading, Problem> {
        let read = || {
            let mut reading = read()?;
            if reading.numbers.axes.is_unknown() {
                reading.numbers.axes = Axes::of_shape(&reading.numbers.shape);
            }
            Ok(reading)
        };
        match &self.source.index {
            Some(index) => index::select(
                &*self.file.arrays.get((part, dialect), || read().map(Rc::new))?,
                index,
            ),
            None => read(),
        }
    }

    fn key_names(&self) -> Vec<&str> {
        self.purpose.keys.map_or_else(|| self.source.key_names(), Keys::names)
    }

    fn dialect(&self) -> Result<Dialect, Problem> {
        self.source.dialect(
            self.source.has_key() || (self.purpose.keys.is_some() && self.source.column.is_some()),
        )
    }
}

/// A damaged file must not bring a calibration down through a fault in a format's library.
fn guarded<T>(read: impl FnOnce() -> Result<T, Problem>) -> Result<T, Problem> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err("is damaged".into()))
}
