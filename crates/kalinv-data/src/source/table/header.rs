//! Finds a table's delimiter and header, by the name of a column that it must have.

use super::rows::{Delimiter, Row, Rows};
use crate::error::{Problem, quote};
use crate::names::{Match, Names, fold, suggestion};
use crate::number;
use crate::source::FileSource;

/// Rows below a header that show how well it fits.
const SAMPLE: usize = 20;

pub struct Header<'a> {
    pub row: Row<'a>,
    /// The rows below it.
    pub body: Rows<'a>,
}

impl Header<'_> {
    pub fn position(&self, name: &str) -> Result<usize, Problem> {
        let names = Names::new(&self.row.cells);
        // `T` also means "T (K)", if nothing else does.
        let bare = Names::new(self.row.cells.iter().map(without_unit));
        match (names.search(name), bare.search(name)) {
            (Match::Absent, Match::Exact(column) | Match::CaseBlind(column)) => Ok(column),
            _ => names.find("column", name).map_err(|cause| Problem::at(self.row.line, cause)),
        }
    }
}

fn without_unit(cell: &str) -> &str {
    // With no space, brackets are part of the name, as in v(out).
    let start = cell.find(" (").or_else(|| cell.find("\n(")).or_else(|| cell.find('['));
    start.filter(|_| cell.ends_with([')', ']'])).map_or(cell, |at| cell[..at].trim_end())
}

/// How well a row serves as the header. Greater is better, field by field.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    /// Numbers follow in the column, before any other row that could be the header.
    has_numbers: bool,
    /// Most rows below have as many cells.
    is_rectangular: bool,
    has_several_columns: bool,
}

/// A title may hold the name too, and a name may hold a comma, so every line that has the name
/// is tried under every delimiter.
pub fn find<'a>(text: &'a str, name: &str, source: &FileSource) -> Result<Header<'a>, Problem> {
    let folded = fold(name);
    // Folding every cell of the rows of data would take most of the time.
    let is_numeric = |text: &str| text.starts_with(|c: char| c.is_ascii_digit() || c == '-');
    let is_name = |cell: &str| {
        is_numeric(cell) == is_numeric(&folded)
            && (fold(cell) == folded || fold(without_unit(cell)) == folded)
    };
    let column_in = |row: &Row| row.cells.iter().position(is_name);
    let mut best: Option<(Fit, Header)> = None;
    for delimiter in Delimiter::candidates(text, source)? {
        let (mut rows, mut row) = (Rows::new(text, delimiter, source), Row::default());
        let mut tried = 0;
        while tried < SAMPLE
            && rows.advance(&mut row).unwrap_or(false)
            && row.line < lines_to_search(source, &best)
        {
            let Some(column) = column_in(&row) else { continue };
            tried += 1;
            let is_header =
                |other: &Row| column_in(other).is_some() && !number::is_number(other.cell(column));
            let fit = fit(&row, column, &rows, is_header);
            let is_settled = fit.has_numbers && fit.is_rectangular;
            let is_perfect = is_settled && fit.has_several_columns;
            if best.as_ref().is_none_or(|(best, _)| fit > *best) {
                let header = Header { row: row.clone(), body: rows.clone() };
                if is_perfect {
                    return Ok(header);
                }
                best = Some((fit, header));
            }
            if is_settled {
                break;
            }
        }
    }
    best.map(|(_, header)| header).ok_or_else(|| absent(text, name, source))
}

/// The search is bounded, since most delimiters are wrong and would have a whole file split.
fn lines_to_search(source: &FileSource, best: &Option<(Fit, Header)>) -> usize {
    const LONGEST_PREAMBLE: usize = 10_000;
    match best {
        Some((fit, header)) if fit.has_numbers && fit.is_rectangular => header.row.line + 1,
        _ => source.skip.unwrap_or(0).saturating_add(LONGEST_PREAMBLE),
    }
}

fn fit(header: &Row, column: usize, body: &Rows, is_header: impl Fn(&Row) -> bool) -> Fit {
    let rows = body.preview().filter(|row| row.width() > 0).take(50 * SAMPLE);
    let rows = rows.filter(|row| !row.is_decoration() || is_header(row));
    let rows: Vec<_> = rows.take(SAMPLE).take_while(|row| !is_header(row)).collect();
    let is_alike =
        |row: &&Row| row.cells.len() >= header.width() && row.width() <= header.cells.len();
    Fit {
        has_numbers: rows.iter().any(|row| number::is_number(row.cell(column))),
        is_rectangular: 2 * rows.iter().filter(is_alike).count() > rows.len(),
        has_several_columns: header.cells.len() > 1,
    }
}

/// Says which columns there are: those of the widest row of words above the first numbers.
fn absent(text: &str, name: &str, source: &FileSource) -> Problem {
    if text.trim().is_empty() {
        return format!("is empty, so it has no column {}", quote(name)).into();
    }
    let likeliest = |delimiter| {
        let rows: Vec<_> = Rows::new(text, delimiter, source).preview().take(200).collect();
        let data = rows
            .iter()
            .position(|row| !row.is_comment && row.cells.iter().any(number::is_number))?;
        let width = rows[data].cells.len();
        let above =
            rows.into_iter().take(data).filter(|row| row.width() > 0 && row.cells.len() == width);
        above.min_by_key(|row| row.is_decoration())
    };
    let headers = Delimiter::candidates(text, source).into_iter().flatten().filter_map(likeliest);
    match headers.min_by_key(|row| row.cells.len() == 1) {
        Some(row) => {
            let cells: Vec<_> = row.cells.iter().collect();
            Problem::at(row.line, format!("no column {}{}", quote(name), suggestion(name, &cells)))
        }
        None => format!(
            "no header has a column {}; the file starts with {}. For a table with no header, select \
             with `index`, as \":, 1\" for the second column",
            quote(name),
            quote(text.trim_start().lines().next().unwrap_or_default())
        )
        .into(),
    }
}
