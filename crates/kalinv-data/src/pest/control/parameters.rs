//! The `* parameter data` sections.

use super::rows::{Columns, Index, Row, RowReader};
use super::sections::Section;
use crate::error::{Error, quote};
use crate::pest::place::Place;

const COLUMNS: Columns = Columns {
    names: &[
        "parnme|name",
        "partrans|transform",
        "parchglim|change_limit",
        "parval1|value",
        "parlbnd|lower_bound",
        "parubnd|upper_bound",
        "pargp|group",
        "scale",
        "offset",
        "dercom",
        "partied",
        "standard_deviation",
    ],
    optional: &["parchglim", "dercom", "partied", "standard_deviation"],
    inline: [9, 10],
};

#[derive(Debug)]
pub struct Parameter {
    pub place: Place,
    pub name: String,
    pub group: String,
    pub transform: Transform,
    pub value: f64,
    pub lower: f64,
    pub upper: f64,
    /// The model gets the value times the scale, plus the offset.
    pub scale: f64,
    pub offset: f64,
    /// Of the prior, and of its log10 for a log parameter.
    pub sd: Option<f64>,
    /// Whether `dercom` asks for another command than the first.
    pub has_own_command: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transform {
    None,
    Log,
    Fixed,
    /// To the parameter at this index.
    Tied(usize),
}

impl Transform {
    pub fn is_adjustable(self) -> bool {
        matches!(self, Self::None | Self::Log)
    }
}

/// `count` is the `npar` of the classic form, with its place.
pub fn read(
    mut sections: Vec<Section>,
    count: Option<&(usize, Place)>,
    reader: &mut RowReader,
) -> Result<(Vec<Parameter>, Index), Error> {
    let mut ties = Vec::new();
    for section in sections.iter_mut().filter(|section| !section.is_external) {
        while let Some(line) = section.lines.last()
            && let [child, parent] = &line.words()?[..]
        {
            ties.push((line.place.clone(), child.clone(), parent.clone()));
            section.lines.pop();
        }
    }
    let rows = reader.rows(&sections, &COLUMNS)?;
    let mut parameters = rows.iter().map(Parameter::of).collect::<Result<Vec<_>, _>>()?;
    let is_classic = !sections.iter().any(|section| section.is_external);
    if let Some((count, place)) = count.filter(|count| is_classic && count.0 != rows.len()) {
        return Err(place.error(format!(
            "`npar` is {count}, but `* parameter data` lists {}; make them agree",
            rows.len()
        )));
    }
    let index = Index::of(parameters.iter().map(|one| (&one.name, &one.place)))?;

    let is_tied = |parameter: &Parameter| matches!(parameter.transform, Transform::Tied(_));
    for (row, parameter) in rows.iter().zip(&parameters) {
        if is_tied(parameter) && !row.text("partied").is_empty() {
            ties.push((row.place.clone(), parameter.name.clone(), row.name("partied")?));
        }
    }
    let mut parents = vec![None; parameters.len()];
    for (place, child, parent) in &ties {
        let own = index.find("parameter", child, place)?;
        let other = index.find("parameter", parent, place)?;
        let (child, parent) = (quote(child), quote(parent));
        let cause = if !is_tied(&parameters[own]) {
            format!("{child} is not `tied`; change its `partrans`, or remove this line")
        } else if !parameters[other].transform.is_adjustable() {
            format!("{child} is tied to {parent}, which is fixed or tied; name an adjustable one")
        } else if parents[own].replace(other).is_some() {
            format!("{child} is tied twice; keep one line")
        } else {
            continue;
        };
        return Err(place.error(cause));
    }
    for (parameter, parent) in parameters.iter_mut().zip(parents).filter(|pair| is_tied(pair.0)) {
        parameter.transform = Transform::Tied(parent.ok_or_else(|| {
            parameter.place.error(format!(
                "{} is tied to nothing; add a line with both names at the end of `* parameter data`, or in a table fill the column `partied`",
                quote(&parameter.name)
            ))
        })?);
    }
    Ok((parameters, index))
}

impl Parameter {
    /// A tied one is still to get its parent.
    fn of(row: &Row) -> Result<Self, Error> {
        let transform = match row.text("partrans").to_lowercase().as_str() {
            "none" => Transform::None,
            "log" => Transform::Log,
            "fixed" => Transform::Fixed,
            "tied" => Transform::Tied(0),
            other => {
                let cause =
                    format!("`partrans` is {}; write log, none, fixed or tied", quote(other));
                return Err(row.place.error(cause));
            }
        };
        let parameter = Self {
            place: row.place.clone(),
            name: row.name("parnme")?,
            group: row.name("pargp")?.to_lowercase(),
            transform,
            value: row.number("parval1")?,
            lower: row.number("parlbnd")?,
            upper: row.number("parubnd")?,
            scale: row.number("scale")?,
            offset: row.number("offset")?,
            sd: row.number_if_any("standard_deviation")?.filter(|sd| *sd > 0.0),
            has_own_command: row.number_if_any("dercom")?.is_some_and(|command| command > 1.0),
        };
        parameter.fault().map_or(Ok(parameter), |cause| Err(row.place.error(cause)))
    }

    fn fault(&self) -> Option<String> {
        let Self { value, lower, upper, .. } = *self;
        let cause = if !(value * self.scale + self.offset).is_finite() {
            "overflows with its `scale`; make one of them smaller".into()
        } else if !self.transform.is_adjustable() {
            return None;
        } else if lower >= upper {
            format!(
                "has the bounds {lower:?} and {upper:?}; put the smaller first, or make it `fixed`"
            )
        } else if !(lower..=upper).contains(&value) {
            format!(
                "starts at {value:?}; give a `parval1` from {lower:?} to {upper:?}, or widen these"
            )
        } else if self.transform == Transform::Log && lower <= 0.0 {
            format!("is `log` with a lower bound of {lower:?}; give one above 0, or write `none`")
        } else {
            return None;
        };
        Some(format!("{} {cause}", quote(&self.name)))
    }
}
