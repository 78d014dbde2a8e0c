//! The `* prior information` sections.

use super::observations::Observation;
use super::parameters::Parameter;
use super::rows::{Columns, Index, RowReader};
use super::sections::Section;
use crate::error::{Error, quote};
use crate::pest::place::{Line, Place};

const COLUMNS: Columns =
    Columns { names: &["pilbl", "equation", "weight", "obgnme"], optional: &[], inline: [4, 4] };

const FORM: &str =
    "write `label 1.0 * log(a) - 2.0 * b = value weight group`, with a space round each sign";

/// An observation of a sum of parameters.
#[derive(Debug)]
pub struct Equation {
    pub terms: Vec<Term>,
    pub observed: Observation,
}

#[derive(Debug)]
pub struct Term {
    pub factor: f64,
    /// Its index.
    pub parameter: usize,
    /// Whether the factor multiplies its log10.
    pub is_log: bool,
}

pub fn read(
    sections: Vec<Section>,
    (parameters, index): (&[Parameter], &Index),
    reader: &mut RowReader,
) -> Result<Vec<Equation>, Error> {
    let mut lines: Vec<(Place, Vec<String>)> = Vec::new();
    for section in sections {
        if section.is_external {
            for row in reader.rows(&[section], &COLUMNS)? {
                let mut words = vec![row.name("pilbl")?];
                words.extend(row.text("equation").split_whitespace().map(String::from));
                words.extend([row.name("weight")?, row.name("obgnme")?]);
                lines.push((row.place, words));
            }
            continue;
        }
        for line in section.lines {
            match (line.text.strip_prefix('&'), lines.last_mut()) {
                (None, _) => lines.push((line.place.clone(), line.words()?)),
                (Some(rest), Some((_, words))) => {
                    words.extend(Line { text: rest.trim().into(), place: line.place }.words()?);
                }
                (Some(_), None) => {
                    return Err(line.place.error("`&` continues no line; remove it"));
                }
            }
        }
    }
    lines.iter().map(|(place, words)| equation(place, words, parameters, index)).collect()
}

fn equation(
    place: &Place,
    words: &[String],
    parameters: &[Parameter],
    index: &Index,
) -> Result<Equation, Error> {
    let malformed = || place.error(format!("this prior information is malformed; {FORM}"));
    let mut words: Vec<&str> = words.iter().map(String::as_str).collect();
    if words.get(1).is_some_and(|first| !["+", "-"].contains(first)) {
        words.insert(1, "+");
    }
    let [label, sum @ .., "=", value, weight, group] = &words[..] else { return Err(malformed()) };
    let term = |words: &[&str]| {
        let &[sign @ ("+" | "-"), factor, "*", name] = words else { return Err(malformed()) };
        let call = name.split_at_checked(4).filter(|(head, _)| head.eq_ignore_ascii_case("log("));
        let inner = call.and_then(|(_, rest)| rest.strip_suffix(')'));
        let parameter = index.find("parameter", inner.unwrap_or(name), place)?;
        if inner.is_some() && parameters[parameter].value <= 0.0 {
            let cause = "is taken of a value that is not above 0; remove the `log`";
            return Err(place.error(format!("{} {cause}", quote(name))));
        }
        let factor = place.number("a factor", factor)? * if sign == "-" { -1.0 } else { 1.0 };
        Ok(Term { factor, parameter, is_log: inner.is_some() })
    };
    let terms = sum.chunks(4).map(term).collect::<Result<Vec<_>, _>>()?;
    if terms.is_empty() {
        return Err(malformed());
    }
    let numbers = [place.number("the value", value)?, place.number("the weight", weight)?];
    Ok(Equation { terms, observed: Observation::new(place, (*label).into(), numbers, group)? })
}
