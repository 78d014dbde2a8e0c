//! The sheets of an .xlsx workbook, each turned into a table of text whose lines are its rows.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};
use std::io::{Cursor, Read};
use std::rc::Rc;

use calamine::{DataRef, Reader, SheetType, Xlsx};

use super::written::Column;
use crate::censoring::is_censored;
use crate::error::{Problem, counted, quote};
use crate::file::Input;
use crate::limits::{self, TEXT_BYTES};
use crate::memo::Memo;
use crate::names::Names;
use crate::number::{self, Decimal};

pub struct Workbook {
    book: RefCell<Xlsx<Cursor<Vec<u8>>>>,
    names: Vec<String>,
    /// Its writer left the formulas to a spreadsheet, and may have stored 0 for each.
    is_uncalculated: bool,
    texts: Memo<(usize, Option<Decimal>), Rc<str>>,
}

pub fn recognizes(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04")
}

impl Workbook {
    pub fn open(input: &Input, trusts_formulas: bool) -> Result<Self, Problem> {
        let other = "is a zip archive, but no .xlsx workbook; save the data as .xlsx, CSV or .npy";
        let bytes = Cursor::new(input.all(TEXT_BYTES, "a workbook")?.into_owned());
        let mut archive = zip::ZipArchive::new(bytes).map_err(|_| other)?;
        let unpacked =
            archive.decompressed_size().map_or(0, |size| size.try_into().unwrap_or(u64::MAX));
        limits::check_bytes(unpacked, TEXT_BYTES, "an unpacked workbook")?;
        let mut settings = String::new();
        let has_settings = (archive.by_name("xl/workbook.xml"))
            .is_ok_and(|part| part.take(TEXT_BYTES).read_to_string(&mut settings).is_ok());
        let asks = |value| settings.contains(&format!("fullCalcOnLoad=\"{value}\""));
        let is_uncalculated = has_settings && !trusts_formulas && (asks("1") || asks("true"));
        let book = Xlsx::new(archive.into_inner()).map_err(|_| other)?;
        let sheets =
            book.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        let names: Vec<_> = sheets.map(|sheet| sheet.name.clone()).collect();
        if names.is_empty() {
            return Err(other.into());
        }
        Ok(Self { book: book.into(), names, is_uncalculated, texts: Memo::default() })
    }

    pub fn name(&self, sheet: usize) -> &str {
        &self.names[sheet]
    }

    /// The sheet given, or else the only one that has what is wanted.
    pub fn choose(
        &self,
        given: Option<&Column>,
        has_wanted: impl Fn(usize) -> bool,
    ) -> Result<usize, Problem> {
        let count = self.names.len();
        match given {
            Some(Column { name, is_number: true }) => {
                let number = name.parse::<usize>().ok().filter(|&number| number <= count);
                return number.map(|number| number - 1).ok_or_else(|| {
                    format!(
                        "has {}; for one named {name}, write sheet = \"{name}\"",
                        counted(count, "sheet")
                    )
                    .into()
                });
            }
            Some(Column { name, .. }) => {
                return Ok(Names::new(self.names.iter().map(String::as_str)).find("sheet", name)?);
            }
            None => {}
        }
        let is_filled =
            |&sheet: &usize| self.text(sheet, None).map_or(true, |text| !text.is_empty());
        let filled: Vec<_> = (0..count).filter(is_filled).collect();
        let fitting: Vec<_> = filled
            .iter()
            .copied()
            .filter(|&sheet| filled.len() == 1 || has_wanted(sheet))
            .collect();
        let listed = |sheets: &[usize]| {
            sheets
                .iter()
                .take(12)
                .map(|&sheet| quote(self.name(sheet)))
                .collect::<Vec<_>>()
                .join(", ")
        };
        match fitting[..] {
            [only] => Ok(only),
            [] if filled.is_empty() => Err("has only empty sheets".into()),
            [] => Err(format!("no header of its sheets {} has that `column`; name one with `sheet` to see its columns", listed(&filled)).into()),
            _ => Err(format!("any of its sheets {} could be meant; choose one with `sheet`", listed(&fitting)).into()),
        }
    }

    /// The sheet's cells between tabs, with as many in every line. Numbers get the `decimal` mark
    /// that those stored as text are said to have, or else show.
    pub fn text(&self, sheet: usize, decimal: Option<Decimal>) -> Result<Rc<str>, Problem> {
        self.texts.get((sheet, decimal), || self.spell(sheet, decimal).map(Rc::from))
    }

    fn spell(&self, sheet: usize, decimal: Option<Decimal>) -> Result<String, Problem> {
        let unreadable =
            |error| format!("the sheet {} cannot be read: {error}", quote(self.name(sheet)));
        let cells = self.cells(sheet, decimal).map_err(unreadable)?;
        let height = cells.keys().next_back().map_or(0, |last| u64::from(last.0) + 1);
        let width = cells.keys().map(|place| u64::from(place.1) + 1).max().unwrap_or(0);
        let size = cells
            .values()
            .map(|cell| cell.len() as u64)
            .fold(height.saturating_mul(width), u64::saturating_add);
        limits::check_bytes(size, TEXT_BYTES, "a sheet as text")?;
        let (mut text, mut cells) = (String::new(), cells.into_iter().peekable());
        for (row, column) in (0..height).flat_map(|row| (0..width).map(move |column| (row, column)))
        {
            text.extend(
                cells
                    .next_if(|(place, _)| *place == (row as u32, column as u32))
                    .map(|cell| cell.1),
            );
            text.push(if column + 1 == width { '\n' } else { '\t' });
        }
        Ok(text)
    }

    /// Those that are not empty, by row and column.
    fn cells(
        &self,
        sheet: usize,
        decimal: Option<Decimal>,
    ) -> Result<BTreeMap<(u32, u32), String>, calamine::XlsxError> {
        let (mut book, mut cells) = (self.book.borrow_mut(), BTreeMap::new());
        let merged = book.merge_cells_by_sheet_name(self.name(sheet))?;
        let mut reader = book.worksheet_cells_reader(self.name(sheet))?;
        let mut numbers = HashSet::new();
        while let Some(cell) = reader.next_cell_with_formula()? {
            let is_placeholder = match cell.value {
                DataRef::Empty => true,
                DataRef::Float(0.0) | DataRef::Int(0) => self.is_uncalculated,
                DataRef::DateTime(time) => self.is_uncalculated && time.as_f64() == 0.0,
                _ => false,
            };
            let text = match (&cell.value, cell.formula) {
                // A program wrote the formula, and no spreadsheet has worked it out since.
                (_, Some(formula)) if is_placeholder => {
                    as_text(&format!("={formula} (never calculated)"))
                }
                (value, _) => spell(value),
            };
            if matches!(cell.value, DataRef::Float(_)) && text.contains('.') {
                numbers.insert(cell.pos);
            }
            if !text.is_empty() {
                cells.insert(cell.pos, text);
            }
        }
        share_mark(&mut cells, &numbers, decimal);
        // A label merged down over several rows is the label of each.
        let last_row = cells.keys().next_back().map_or(0, |last| last.0);
        for region in merged.iter().filter(|region| region.start.1 == region.end.1) {
            let (top, column) = region.start;
            let label =
                cells.get(&region.start).filter(|text| text.parse::<f64>().is_err()).cloned();
            let is_data = |cells: &BTreeMap<_, String>, row| {
                cells.range((row, 0)..=(row, u32::MAX)).any(|cell| number::starts_as_number(cell.1))
            };
            for row in top + 1..=region.end.0.min(last_row) {
                if let Some(label) =
                    label.as_ref().filter(|_| is_data(&cells, top) && is_data(&cells, row))
                {
                    cells.insert((row, column), label.clone());
                }
            }
        }
        Ok(cells)
    }
}

/// Gives the cells that are stored as `numbers` the decimal mark of those stored as text.
fn share_mark(
    cells: &mut BTreeMap<(u32, u32), String>,
    numbers: &HashSet<(u32, u32)>,
    given: Option<Decimal>,
) {
    let texts = cells.iter().filter(|cell| !numbers.contains(cell.0));
    let shown: HashSet<_> = texts.filter_map(|cell| number::mark_shown(cell.1)).collect();
    let decimal =
        given.or([Decimal::Point, Decimal::Comma].into_iter().find(|m| shown.contains(m)));
    for (place, text) in cells {
        match decimal {
            Some(Decimal::Comma) if numbers.contains(place) => *text = text.replace('.', ","),
            // The points that the numbers were given here must not settle `<1,250`.
            None if text.contains(',') && is_censored(text) => *text += " (set `decimal`)",
            _ => {}
        }
    }
}

fn spell(value: &DataRef) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(whole) => whole.to_string(),
        DataRef::Float(number) if number.fract() == 0.0 && number.abs() < 1e15 => {
            number.to_string()
        }
        DataRef::Float(number) => match format!("{number:?}") {
            // A further digit keeps 1.234 from being taken for thousands.
            text if text.contains('.')
                && number::mark_shown(&text).is_none()
                && !text.contains('e') =>
            {
                text + "0"
            }
            text => text,
        },
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::Error(error) => error.to_string(),
        DataRef::SharedString(text) => as_text(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            as_text(text)
        }
        DataRef::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            let seconds = (time.as_f64() * 86_400.0).round() as i64;
            format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
        }
        DataRef::DateTime(time) => match time.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, 0) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, milli) => {
                let fraction = if milli == 0 { String::new() } else { format!(".{milli:03}") };
                format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}{fraction}")
            }
        },
    }
}

fn as_text(text: &str) -> String {
    let text = text.trim().replace(['\t', '\r', '\n'], " ");
    if text.contains('"') { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
