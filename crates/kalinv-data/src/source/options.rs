//! The keys of a source in the config.

use std::path::PathBuf;

use encoding_rs::Encoding;
use schemars::JsonSchema;
use serde::Deserialize;

use super::table::Delimiter;
use super::{index, pattern};
use crate::error::{Error, Problem, quote};

/// A file, and what selects numbers from it.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FileSource {
    /// The file to read.
    pub file: PathBuf,
    /// The column of a table, by its header.
    pub column: Option<String>,
    /// The variable of a NetCDF file, as `T` or `group/T`.
    pub variable: Option<String>,
    /// A JSON pointer, as `/results/0/flow`.
    pub pointer: Option<String>,
    /// A regular expression: the first group of every match is a number.
    pub regex: Option<String>,
    /// The column, or NetCDF coordinate, that matches output rows to observation rows.
    pub key: Option<String>,
    /// The part to keep, as in NumPy: `"-1"` is the last row,
    /// `"0, 2:8, ::2"` cuts three dimensions.
    pub index: Option<String>,
    /// Numbers that stand for a missing value, as `[-9999]`.
    pub missing: Option<Vec<f64>>,
    /// What separates a table's columns: one character, or `" "` for aligned columns. Detected by default.
    pub delimiter: Option<String>,
    /// The decimal mark. Detected by default.
    pub decimal: Option<Decimal>,
    /// The order within dates such as 01/02/2024 in the `key` column. Detected by default.
    pub date_order: Option<DateOrder>,
    /// What an empty row between a table's rows means. Detected by default.
    pub blank_rows: Option<BlankRows>,
    /// Lines to pass over at the top of a table. Title rows are detected by default.
    pub skip: Option<usize>,
    /// Lines to pass over at the end of a table.
    pub skip_footer: Option<usize>,
    /// The code page of a file that is not Unicode, as `"windows-1251"` or `"shift_jis"`.
    pub encoding: Option<String>,
}

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
pub enum Decimal {
    /// As in 1,234.5.
    #[serde(rename = ".")]
    Point,
    /// As in 1.234,5.
    #[serde(rename = ",")]
    Comma,
}

/// The order of day, month and year in a date.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    /// 31/01/2024
    Dmy,
    /// 01/31/2024
    Mdy,
    /// 24/01/31
    Ymd,
}

/// The meaning of an empty row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum BlankRows {
    /// It is only spacing.
    Skip,
    /// It is a row of missing values.
    Missing,
}

impl FileSource {
    /// Refuses selectors that contradict each other, or a bad regex, without opening the file.
    pub fn validate(&self) -> Result<(), Error> {
        self.check().map_err(|problem| problem.in_file(&self.file))
    }

    pub(super) fn check(&self) -> Result<(), Problem> {
        if self.file.as_os_str().is_empty() {
            return Err("`file` is empty".into());
        }
        let selectors = [
            ("column", &self.column),
            ("variable", &self.variable),
            ("pointer", &self.pointer),
            ("regex", &self.regex),
        ];
        let mut given = selectors.iter().filter(|(_, value)| value.is_some()).map(|pair| pair.0);
        let selector = given.next();
        if let Some((first, second)) = selector.zip(given.next()) {
            return Err(format!("`{first}` and `{second}` cannot both select; keep one").into());
        }
        let table_options = [
            ("delimiter", self.delimiter.is_some()),
            ("blank_rows", self.blank_rows.is_some()),
            ("skip", self.skip.is_some()),
            ("skip_footer", self.skip_footer.is_some()),
            ("decimal", self.decimal.is_some() && self.regex.is_none()),
        ];
        if let Some(selector) = selector.filter(|&selector| selector != "column")
            && let Some((option, _)) = table_options.iter().find(|option| option.1)
        {
            return Err(
                format!("`{option}` is for tables, and has no use with `{selector}`").into()
            );
        }
        if self.key.is_some() && self.column.is_none() && self.variable.is_none() {
            return Err("`key` needs a `column` or a `variable` to read the values from".into());
        }
        if let Some(pointer) =
            self.pointer.as_ref().filter(|p| !p.is_empty() && !p.starts_with('/'))
        {
            let meant = pointer.trim_start_matches(['$', '.']).replace('.', "/");
            return Err(format!("a `pointer` starts with a slash, as \"/{meant}\"").into());
        }
        self.regex.as_deref().map(pattern::compile).transpose()?;
        self.index.as_deref().map(index::parse).transpose()?;
        self.delimiter.as_deref().map(Delimiter::named).transpose()?;
        self.code_page().map(drop)
    }

    pub(super) fn code_page(&self) -> Result<Option<&'static Encoding>, Problem> {
        let find = |label: &String| {
            Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                let known = "windows-1252, windows-1251, macintosh, shift_jis or gbk";
                format!("the `encoding` {} is unknown; use one such as {known}", quote(label))
                    .into()
            })
        };
        self.encoding.as_ref().map(find).transpose()
    }
}
