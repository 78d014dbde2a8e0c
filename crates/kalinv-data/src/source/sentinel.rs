//! Spots a number that stands for a missing value, and was not declared as one.

use crate::censoring::Censoring;
use crate::numbers::Numbers;

/// Nothing is measured this large.
const HUGE: f64 = 1e19;
/// Loggers and archives fill a field with nines, or with the extreme of a 16-bit integer.
const USUAL: [f64; 7] = [32_767.0, 32_768.0, 65_535.0, 6999.0, 7999.0, 8888.0, 888.0];

impl Numbers {
    /// A warning, if some value looks like -9999 or -1e30 and is far from all the others.
    pub fn sentinel_warning(&self) -> Option<String> {
        // An instrument's limit is often a row of nines.
        let exact =
            || (0..self.values.len()).filter(|&at| self.censoring_at(at) == Censoring::Exact);
        let finite = || exact().map(|at| self.values[at]).filter(|value| value.is_finite());
        let (low, high) = finite()
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)));
        let sentinel = [low, high]
            .into_iter()
            .filter(|&value| value.is_finite() && looks_made_up(value))
            .find(|&value| {
                let others = || finite().filter(|&other| !looks_made_up(other));
                let is_alone_in_sign = value < 0.0 && others().all(|other| other >= 0.0);
                let factor = if value.abs() >= HUGE { 1e-3 } else { 0.5 };
                // A short run of nines is an ordinary reading, unless it is negative.
                !(0.0..999.0).contains(&value)
                    && (is_alone_in_sign
                        || others().all(|other| other.abs() < factor * value.abs()))
                    && (others().next().is_some() || (-1e6..=-999.0).contains(&value))
            })?;
        let count = finite().filter(|&value| value == sentinel).count();
        let spelled = match sentinel as f32 {
            single if sentinel.abs() >= HUGE && f64::from(single) == sentinel => {
                format!("{single:e}")
            }
            _ if sentinel.abs() >= HUGE => format!("{sentinel:e}"),
            single => single.to_string(),
        };
        let are = if count == 1 { "1 value is".into() } else { format!("{count} values are") };
        Some(format!(
            "{are} {spelled}, which looks like a mark for a missing one. If so, set `missing = [{spelled}]`"
        ))
    }
}

fn looks_made_up(value: f64) -> bool {
    let size = value.abs();
    let is_nines = || (size as f32).to_string().bytes().all(|digit| matches!(digit, b'9' | b'.'));
    size >= HUGE
        || USUAL.contains(&size)
        || (size >= 99.0 && size.trunc() % 10.0 == 9.0 && is_nines())
}
