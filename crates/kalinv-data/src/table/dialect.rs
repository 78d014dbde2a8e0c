//! The options that say how a table is written, and what a cell is under them.

use schemars::JsonSchema;
use serde::Deserialize;

use super::split::Delimiter;
use crate::keys::{self, DateOrder, Spelled};
use crate::number::{self, Decimal};

/// The meaning of an empty row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum BlankRows {
    /// It is only spacing.
    Skip,
    /// It is a row of missing values.
    Missing,
}

/// Where a table's header is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Header {
    /// Counted from 1.
    Line(usize),
    /// The line of numbers that has the column, where the config gives none.
    Found(usize),
    Absent,
}

/// All that a table's structure depends on. Sources that agree in it share one parse.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Dialect {
    pub header: Option<Header>,
    pub delimiter: Option<Delimiter>,
    pub decimal: Option<Decimal>,
    pub date_order: Option<DateOrder>,
    pub blank_rows: Option<BlankRows>,
    pub skip: Option<usize>,
    pub skip_footer: Option<usize>,
    pub comment: Option<String>,
    pub row_names: Option<bool>,
    pub missing_words: Vec<String>,
    /// Rows are picked by their keys, so one too many is not taken for another.
    pub is_keyed: bool,
    /// Of two readings, the one that takes the most lines for rows and names is no fault.
    pub is_lenient: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Empty, or a mark such as `NA`. It could stand anywhere.
    Blank,
    /// A number or a date, or what stands for one.
    Value,
    Word,
}

impl Dialect {
    pub fn kind(&self, cell: &str) -> Kind {
        if cell.is_empty() {
            return Kind::Blank;
        }
        if self.is_missing(cell) || fast_float2::parse::<f64, _>(cell).is_ok() {
            return Kind::Value;
        }
        if !cell.bytes().any(|byte| byte.is_ascii_digit() || byte == b'*' || byte > 127) {
            // Sodium is not `NA`.
            return if number::is_value(cell) && cell != "Na" { Kind::Blank } else { Kind::Word };
        }
        let bare = cell.trim_start_matches(['<', '>', '=', '~']).trim_end_matches('%');
        let is_value = (!bare.is_empty() && number::is_value(bare))
            || number::is_vector(cell)
            || number::split_fused(cell).is_some()
            || keys::time_of_day(cell).is_some()
            || Spelled::parse(cell).is_some();
        if is_value { Kind::Value } else { Kind::Word }
    }

    pub fn is_missing(&self, cell: &str) -> bool {
        self.missing_words.iter().any(|word| word.eq_ignore_ascii_case(cell))
    }

    /// Whether some piece of the text is a value, whatever the delimiter.
    pub fn has_value(&self, text: &str) -> bool {
        let given = self.delimiter.and_then(Delimiter::character);
        let separates = |c: char| c.is_whitespace() || ",;|\"".contains(c) || Some(c) == given;
        text.split(separates).any(|piece| self.kind(piece) == Kind::Value)
    }
}
