//! Keeps what was parsed of each file, so that a thousand columns of one cost one parse.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use encoding_rs::Encoding;

use super::pointer::Json;
use super::workbook::Workbook;
use crate::error::Problem;
use crate::file::Input;
use crate::limits::TEXT_BYTES;
use crate::memo::Memo;
use crate::netcdf::Dataset;
use crate::numbers::Reading;
use crate::pest::Instructions;
use crate::table::{Dialect, Sheet};
use crate::text;

/// Past either, the files kept so far are dropped before another is opened.
const MOST_BYTES: u64 = 256 << 20;
const MOST_FILES: usize = 64;

/// Reads the sources of one folder.
pub struct Files {
    pub(super) base: PathBuf,
    open: RefCell<HashMap<PathBuf, Rc<Parsed>>>,
    bytes: Cell<u64>,
}

/// One file, and whatever has been made of it.
pub(super) struct Parsed {
    pub path: PathBuf,
    pub input: Input,
    texts: Memo<Option<&'static Encoding>, Rc<str>>,
    pub sheets: Memo<(Part, Dialect), Rc<Sheet>>,
    /// Whole arrays, of which sources keep parts by `index`.
    pub arrays: Memo<(Part, Dialect), Rc<Reading>>,
    pub json: Memo<Option<&'static Encoding>, Rc<Json>>,
    pub workbook: Memo<(), Rc<Workbook>>,
    pub dataset: Memo<(), Rc<Dataset>>,
    pub instructions: Memo<(), Arc<Instructions>>,
}

/// Which of a file's texts is meant.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Part {
    pub code_page: Option<&'static Encoding>,
    pub sheet: usize,
    /// A `regex`, a `pointer` or `instructions`.
    pub selector: Option<String>,
}

impl Files {
    /// Relative paths start at `base`.
    pub fn new(base: &Path) -> Self {
        Self { base: base.to_owned(), open: RefCell::default(), bytes: Cell::default() }
    }

    /// `None` if there is no such file.
    pub(super) fn open(&self, file: &Path) -> Result<Option<Rc<Parsed>>, Problem> {
        let (path, mut open) = (self.base.join(file), self.open.borrow_mut());
        if let Some(parsed) = open.get(&path) {
            return Ok(Some(Rc::clone(parsed)));
        }
        if self.bytes.get() > MOST_BYTES || open.len() == MOST_FILES {
            open.clear();
            self.bytes.set(0);
        }
        let Some(input) = Input::open_if_present(&path)? else { return Ok(None) };
        let input = input.unpacked()?;
        self.bytes.set(self.bytes.get() + input.len);
        let (texts, sheets, arrays, json, workbook, dataset, instructions) = Default::default();
        let parsed = Parsed {
            path: path.clone(),
            input,
            texts,
            sheets,
            arrays,
            json,
            workbook,
            dataset,
            instructions,
        };
        Ok(Some(Rc::clone(open.entry(path).or_insert(parsed.into()))))
    }
}

impl Parsed {
    pub fn text(&self, code_page: Option<&'static Encoding>) -> Result<Rc<str>, Problem> {
        self.texts.get(code_page, || {
            let bytes = self.input.all(TEXT_BYTES, "a table or JSON source")?;
            Ok(text::decode(&bytes, code_page)?.into())
        })
    }
}
