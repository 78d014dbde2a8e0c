//! The outputs of a JSON answer that are no observation's. They never fail a run: what is not
//! numbers, or is past a limit, is left out.

use super::values;
use crate::error::Problem;
use crate::json::{Kind, Scanner};
use crate::limits::{Room, SURPLUS_NAMES, SURPLUS_VALUES};
use crate::number;
use crate::source::{Files, Purpose};

/// Outputs that no datum is compared with, in the order of the answer.
#[derive(Debug, Default)]
pub struct Surplus {
    /// The name and the length of each.
    pub names: Vec<(String, usize)>,
    /// Their values in turn. What is no number is NaN.
    pub values: Vec<f64>,
}

impl Surplus {
    /// Consumes the value of the member `name`.
    pub(super) fn read(
        &mut self,
        scanner: &mut Scanner,
        files: &Files,
        name: &str,
    ) -> Result<(), Problem> {
        let before = self.values.len();
        match scanner.kind()? {
            _ if self.names.len() == SURPLUS_NAMES => scanner.skip()?,
            Kind::Object => scanner.skip()?,
            Kind::String => self.values.extend(of_text(&scanner.text()?, files, before)),
            Kind::Array | Kind::Word => {
                values::flatten(scanner, |scalar| {
                    if self.values.len() <= SURPLUS_VALUES {
                        self.values.push(scalar.map_or(f64::NAN, values::parse));
                    }
                })?;
            }
        }
        if (before + 1..=SURPLUS_VALUES).contains(&self.values.len()) {
            self.names.push((name.to_owned(), self.values.len() - before));
        } else {
            self.values.truncate(before);
        }
        Ok(())
    }
}

/// The number that a string spells, or the array that it names if that fits after `taken` values.
fn of_text(text: &str, files: &Files, taken: usize) -> Vec<f64> {
    if !values::names_array(text) {
        // "none" is a label, though in a table it would be a missing number.
        let is_number = |value: &f64| !value.is_nan() || text.trim().parse::<f64>().is_ok();
        return Vec::from_iter(number::parse_ungrouped(text).filter(is_number));
    }
    let room = Room { left: SURPLUS_VALUES - taken, ..Room::default() };
    let read = |source| files.read(&source, Purpose { room, ..Purpose::default() }).ok();
    values::own_array(files, text).and_then(read).unwrap_or_default().values
}
