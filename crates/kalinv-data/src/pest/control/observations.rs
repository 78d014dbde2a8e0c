//! The `* observation data` and `* observation groups` sections.

use super::rows::{Columns, Row, RowReader};
use super::sections::Section;
use crate::error::{Error, quote};
use crate::pest::place::Place;

const COLUMNS: Columns = Columns {
    names: &[
        "obsnme|name",
        "obsval|value",
        "weight",
        "obgnme|group",
        "greater_than",
        "less_than",
        "standard_deviation",
    ],
    optional: &["greater_than", "less_than", "standard_deviation"],
    inline: [4, 4],
};

const GROUPS: Columns =
    Columns { names: &["obgnme", "covfle"], optional: &["covfle"], inline: [1, 2] };

#[derive(Debug)]
pub struct Observation {
    pub place: Place,
    pub name: String,
    pub group: String,
    pub value: f64,
    pub weight: f64,
    /// With either of these, it says only that the output lies on that side.
    pub at_least: Option<f64>,
    pub at_most: Option<f64>,
    /// Of the noise that PEST++ draws, which has no part in its objective.
    pub sd: Option<f64>,
}

pub fn read(sections: &[Section], reader: &mut RowReader) -> Result<Vec<Observation>, Error> {
    let observation = |row: &Row| {
        let numbers = [row.number("obsval")?, row.number("weight")?];
        let mut one =
            Observation::new(&row.place, row.name("obsnme")?, numbers, &row.name("obgnme")?)?;
        one.sd = row.number_if_any("standard_deviation")?.filter(|sd| *sd > 0.0);
        if one.at_least.or(one.at_most).is_none() {
            one.at_least = row.number_if_any("greater_than")?;
            one.at_most = row.number_if_any("less_than")?;
        }
        match one.at_least.zip(one.at_most) {
            Some((least, most)) if least > most => {
                Err(row.place.error("`greater_than` is above `less_than`; swap them"))
            }
            _ => Ok(one),
        }
    };
    reader.rows(sections, &COLUMNS)?.iter().map(observation).collect()
}

/// PEST gives a group with a covariance file other weights than those written. PEST++ refuses it.
pub fn check_groups(sections: &[Section], reader: &mut RowReader) -> Result<(), Error> {
    for row in reader.rows(sections, &GROUPS)? {
        if row.number_if_any("covfle").is_err() {
            return Err(row.place.error(format!(
                "a group's covariance file is not imported; remove {}, and afterwards give that observation a `covariance` in place of its `sd`",
                quote(row.text("covfle"))
            )));
        }
        if !row.text("covfle").is_empty() {
            reader.leave(&row.place, format!("the group's target, {}", quote(row.text("covfle"))));
        }
    }
    Ok(())
}

impl Observation {
    pub(super) fn new(
        place: &Place,
        name: String,
        [value, weight]: [f64; 2],
        group: &str,
    ) -> Result<Self, Error> {
        if weight < 0.0 || (weight > 0.0 && !weight.recip().is_normal()) {
            let cause = format!("has the weight {weight:?}; give 1 / sd, or 0 to leave it out");
            return Err(place.error(format!("{} {cause}", quote(&name))));
        }
        let group = group.to_lowercase();
        // PEST++ does read `>@` as "less than", and `<@` as "greater than".
        let limit = |prefixes: [&str; 3]| {
            prefixes.iter().any(|prefix| group.starts_with(prefix)).then_some(value)
        };
        let (at_least, at_most) = (limit(["g_", "greater", "<@"]), limit(["l_", "less", ">@"]));
        Ok(Self { place: place.clone(), name, group, value, weight, at_least, at_most, sd: None })
    }
}
