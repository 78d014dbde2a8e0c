//! The spellings of one number.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::censoring::{is_censored, without_sign};
use crate::error::quote;
use crate::names::is_invisible;

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize, JsonSchema)]
pub enum Decimal {
    /// As in 1,234.5.
    #[serde(rename = ".")]
    Point,
    /// As in 1.234,5.
    #[serde(rename = ",")]
    Comma,
}

/// The decimal mark, if `text` is a number under only one of them.
pub fn mark_shown(text: &str) -> Option<Decimal> {
    if !text.contains(['.', ',']) {
        return None;
    }
    match [Decimal::Point, Decimal::Comma].map(|mark| parse(without_sign(text), mark).is_some()) {
        [true, false] => Some(Decimal::Point),
        [false, true] => Some(Decimal::Comma),
        _ => None,
    }
}

/// The number in `text`, NaN if it says that there is none, or `None` if it is something else.
pub fn parse(text: &str, decimal: Decimal) -> Option<f64> {
    if (decimal == Decimal::Point || !text.contains('.'))
        && let Some(value) = fast_float2::parse(text).ok().or_else(|| with_d_exponent(text))
    {
        return Some(value);
    }
    let text = plain(text);
    if is_missing(&text) {
        return Some(f64::NAN);
    }
    let (sign, unsigned) = match text.strip_prefix('-') {
        Some(rest) => (-1.0, rest),
        None => (1.0, text.strip_prefix('+').unwrap_or(&text)),
    };
    if matches!(unsigned, "inf" | "infinity" | "∞") || unsigned.starts_with("1.#inf") {
        return Some(sign * f64::INFINITY);
    }
    let is_exponent = |c| matches!(c, 'e' | 'd' | 'q' | '+' | '-' | '×' | 'x');
    let (mantissa, exponent) =
        unsigned.split_at(unsigned.find(is_exponent).unwrap_or(unsigned.len()));
    let (mantissa, exponent) =
        (ungrouped(mantissa.trim_end(), decimal)?, power(mantissa, exponent)?);
    fast_float2::parse::<f64, _>(format!("{mantissa}e{exponent}")).ok().map(|value| sign * value)
}

/// A short cut for the spelling that a Fortran model may write by the million.
fn with_d_exponent(text: &str) -> Option<f64> {
    let mut buffer = [0; 40];
    let copy = buffer.get_mut(..text.len())?;
    copy.copy_from_slice(text.as_bytes());
    *copy.iter_mut().find(|byte| byte.eq_ignore_ascii_case(&b'd'))? = b'e';
    fast_float2::parse(copy).ok()
}

/// The fields of a cell in which Fortran's minus signs took the spaces, as `1.0E+00-2.0E+00`.
pub fn split_fused(cell: &str) -> Option<Vec<&str>> {
    let signs = cell.match_indices('-').map(|(at, _)| at);
    let cuts = signs.filter(|&at| cell[..at].ends_with(|c: char| c.is_ascii_digit()));
    let bounds: Vec<_> = [0].into_iter().chain(cuts).chain([cell.len()]).collect();
    let fields: Vec<_> = bounds.windows(2).map(|pair| &cell[pair[0]..pair[1]]).collect();
    fields.iter().all(|field| field.contains('.') && is_number(field)).then_some(fields)
}

/// For JSON, where nothing tells whether the comma of "1,234" is a decimal mark.
pub fn parse_ungrouped(text: &str) -> Option<f64> {
    if text.contains(',') { None } else { parse(text, Decimal::Point) }
}

/// Whether `text` is a number under either decimal mark, be it a censored one.
pub fn is_number(text: &str) -> bool {
    [Decimal::Point, Decimal::Comma]
        .iter()
        .any(|&mark| parse(without_sign(text), mark).is_some_and(|x| !x.is_nan()))
}

/// Whether `text` stands where a number would: one, or a missing, overflowed or censored one.
pub fn is_value(text: &str) -> bool {
    parse(text, Decimal::Point).or_else(|| parse(text, Decimal::Comma)).is_some()
        || is_overflow(text)
        || is_censored(text)
}

/// True also of a spoilt number, such as "<0.1" or "12a".
pub fn starts_as_number(text: &str) -> bool {
    without_sign(text)
        .trim_start_matches(['-', '+', '.', '<', '>'])
        .starts_with(|c: char| c.is_ascii_digit())
}

pub fn is_overflow(text: &str) -> bool {
    text.contains("**") && text.chars().all(|c| c.is_ascii_digit() || "*.+-eEdD".contains(c))
}

/// As OpenFOAM's `(0.15 -0.02 0)`.
pub fn is_vector(text: &str) -> bool {
    let inside = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    inside.is_some_and(|inside| inside.contains(' ') && inside.split_whitespace().all(is_value))
}

/// Describes a text that is not a finite number, to follow "is".
pub fn describe(text: &str) -> String {
    let why = match parse_ungrouped(text) {
        Some(value) if !value.is_finite() => "not a finite number",
        _ if parse_ungrouped(without_sign(text)).is_some_and(f64::is_finite) => {
            "a limit and not a number"
        }
        _ if is_number(text) => "a number only with another decimal mark than is in use here",
        None if is_overflow(text) => "Fortran's mark of overflow: the value did not fit its format",
        None if text.ends_with('%') => "a percentage: write it as a plain number",
        None if is_vector(text) => "a vector",
        _ => "not a number",
    };
    if text.is_empty() { "empty".into() } else { format!("{}, {why}", quote(text)) }
}

/// In lower case, with ASCII for typographic signs, and without a spreadsheet's text marks.
fn plain(text: &str) -> String {
    let text = text.trim();
    let formula = text.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    let text = formula.or_else(|| text.strip_prefix('\'')).unwrap_or(text);
    let ascii = |c: char| match c {
        '\u{2212}' | '\u{2010}'..='\u{2014}' => '-',
        '\u{2019}' => '\'',
        '\u{ff01}'..='\u{ff5e}' => char::from((c as u32 - 0xfee0) as u8),
        c if c.is_whitespace() => ' ',
        c => c,
    };
    text.chars().filter(|&c| !is_invisible(c)).map(|c| ascii(c).to_ascii_lowercase()).collect()
}

fn is_missing(text: &str) -> bool {
    const WORDS: [&str; 18] = [
        "", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "null", "none", "nil", "missing", "-",
        "--", "---", ".", "?", "\\n", "_",
    ];
    const NANS: [&str; 5] = ["nan(", "1.#qnan", "1.#snan", "1.#ind", "nanq"];
    let unsigned = text.trim_start_matches(['+', '-']);
    WORDS.contains(&text) || unsigned == "nan" || NANS.iter().any(|nan| unsigned.starts_with(nan))
}

/// The mantissa with a point, and without the marks between its groups of three digits.
fn ungrouped(mantissa: &str, decimal: Decimal) -> Option<String> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    let groups: Vec<_> = whole.split([other, ' ', '\'', '_']).collect();
    let (first, rest) = groups.split_first()?;
    let is_grouped = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && rest.iter().all(|group| group.len() == 3);
    let whole = groups.concat();
    let digits = || whole.bytes().chain(fraction.bytes());
    ((rest.is_empty() || is_grouped)
        && digits().count() > 0
        && digits().all(|b| b.is_ascii_digit()))
    .then(|| format!("{whole}.{fraction}"))
}

fn power(mantissa: &str, exponent: &str) -> Option<i32> {
    if let Some(digits) = exponent.strip_prefix(['e', 'd', 'q']) {
        // Old compilers print a space for the plus sign.
        return digits.trim_start().parse().ok();
    }
    if let Some(ten) = exponent.strip_prefix(['×', 'x']) {
        return ten.trim_start().strip_prefix("10^")?.parse().ok();
    }
    match exponent.len() {
        0 => Some(0),
        // Fortran drops the letter to make room for a third digit. "3-5" is a range.
        4 if mantissa.contains('.') && !mantissa.ends_with(' ') => exponent.parse().ok(),
        _ => None,
    }
}
