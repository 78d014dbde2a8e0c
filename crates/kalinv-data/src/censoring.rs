//! Values that say only which side of a limit they lie on, as `<0.05`.

use crate::error::quote;
use crate::number::{self, Decimal};

/// Where the true value lies, beside the number that was written. A folder's checksums depend on
/// the order of the variants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Censoring {
    /// It is that number.
    Exact,
    /// It is at most that number, as in `<0.05`.
    Below,
    /// It is at least that number, as in `>10`.
    Above,
}

impl Censoring {
    /// Reads a censored value that no other cell can show the decimal mark of.
    pub fn parse(text: &str) -> Option<(Self, f64)> {
        let decimal = if text.contains(',') { number::mark_shown(text)? } else { Decimal::Point };
        parse(text, decimal)
    }

    /// What to say of a censored value where none is allowed, to follow "is".
    pub fn refusal(text: &str) -> String {
        format!(
            "{}, which gives only a limit; an observation's `values` may have such, with \
             `censored = true` in its table",
            quote(text)
        )
    }
}

/// The side and the limit, if `text` is a censored value.
pub fn parse(text: &str, decimal: Decimal) -> Option<(Censoring, f64)> {
    let (side, limit) = split(text)?;
    Some((side, number::parse(limit, decimal).filter(|limit| limit.is_finite())?))
}

pub fn is_censored(text: &str) -> bool {
    [Decimal::Point, Decimal::Comma].into_iter().any(|decimal| parse(text, decimal).is_some())
}

/// Whether a word is only the sign, whose number may follow a blank.
pub fn is_sign(word: &str) -> bool {
    split(word).is_some_and(|(_, rest)| rest.is_empty())
}

/// The limit of a censored value. Any other text is itself.
pub fn without_sign(text: &str) -> &str {
    split(text).map(|(_, limit)| limit).filter(|limit| !limit.is_empty()).unwrap_or(text)
}

fn split(text: &str) -> Option<(Censoring, &str)> {
    let mut chars = text.trim_start().chars();
    let side = match chars.next()? {
        '<' | '≤' | '⩽' | '≦' | '＜' => Censoring::Below,
        '>' | '≥' | '⩾' | '≧' | '＞' => Censoring::Above,
        _ => return None,
    };
    let rest = chars.as_str();
    Some((side, rest.strip_prefix('=').unwrap_or(rest).trim()))
}
