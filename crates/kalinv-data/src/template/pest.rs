//! PEST's template files: `ptf` and a marker, then fields between pairs of that marker.

use std::collections::HashMap;

use kalinv_protocol::{Request, Value};

use super::width::{fit_float, fit_integer};
use crate::error::{Problem, quote};
use crate::names::{Match, Names};

#[derive(Debug)]
pub struct Pest {
    fields: Vec<Field>,
    slots: Vec<Slot>,
    /// The text after the last field.
    tail: String,
}

#[derive(Debug)]
struct Field {
    /// The text since the field before.
    lead: String,
    slot: usize,
    /// With its markers.
    width: usize,
}

/// A value that fills one or more fields. As in PEST, all of them get the digits that fit the
/// narrowest, so that the model sees one value.
#[derive(Debug)]
struct Slot {
    parameter: String,
    element: Option<usize>,
    narrowest: usize,
    line: usize,
}

impl Pest {
    /// `None` if the text is not a PEST template.
    pub fn parse(text: &str, sample: &Request) -> Result<Option<Self>, Problem> {
        let (first_line, body) = text.split_at(text.find(['\r', '\n']).unwrap_or(text.len()));
        let Some(marker) = marker(first_line)? else {
            return Ok(None);
        };
        let body = body.strip_prefix("\r\n").or_else(|| body.get(1..)).unwrap_or_default();
        let names = Names::new(sample.parameters.keys().map(String::as_str));
        let mut pest = Self { fields: Vec::new(), slots: Vec::new(), tail: String::new() };
        let mut slots = HashMap::new();
        for (line, mut rest) in (2..).zip(body.split_inclusive('\n')) {
            while let Some((lead, opened)) = rest.split_once(marker) {
                let (name, after) = opened.split_once(marker).ok_or_else(|| {
                    Problem::at(
                        line,
                        format!(
                            "the marker `{marker}` opens a field that is not closed on its line"
                        ),
                    )
                })?;
                let width = name.chars().count() + 2;
                let (parameter, element) =
                    resolve(name.trim(), &names).map_err(|cause| Problem::at(line, cause))?;
                let slot = *slots.entry((parameter, element)).or_insert_with(|| {
                    pest.slots.push(Slot {
                        parameter: parameter.to_owned(),
                        element,
                        narrowest: width,
                        line,
                    });
                    pest.slots.len() - 1
                });
                if width < pest.slots[slot].narrowest {
                    (pest.slots[slot].narrowest, pest.slots[slot].line) = (width, line);
                }
                pest.fields.push(Field {
                    lead: std::mem::take(&mut pest.tail) + lead,
                    slot,
                    width,
                });
                rest = after;
            }
            pest.tail += rest;
        }
        Ok(Some(pest))
    }

    pub fn render(&self, request: &Request) -> Result<String, Problem> {
        let spell = |slot: &Slot| {
            slot.spell(request).map_err(|cause| {
                Problem::at(slot.line, format!("{}: {cause}", quote(&slot.parameter)))
            })
        };
        let numbers = self.slots.iter().map(spell).collect::<Result<Vec<_>, _>>()?;
        let mut text = String::new();
        for Field { lead, slot, width } in &self.fields {
            text += lead;
            text.extend(std::iter::repeat_n(' ', width - numbers[*slot].len()));
            text += &numbers[*slot];
        }
        Ok(text + &self.tail)
    }
}

impl Slot {
    fn spell(&self, request: &Request) -> Result<String, String> {
        match (request.parameters.get(&self.parameter), self.element) {
            (Some(&Value::Number(value)), None) => fit_float(value, self.narrowest),
            (Some(&Value::Integer(value)), None) => fit_integer(value, self.narrowest),
            (Some(Value::Vector(values)), element) => {
                match element.and_then(|index| values.get(index)) {
                    Some(&value) => fit_float(value, self.narrowest),
                    None => Err(format!(
                        "name one element of this vector, from {0}[0] to {0}[{1}]",
                        self.parameter,
                        values.len().saturating_sub(1)
                    )),
                }
            }
            _ => Err("this parameter is not a vector".into()),
        }
    }
}

fn marker(first_line: &str) -> Result<Option<char>, Problem> {
    let mut words = first_line.split_whitespace();
    if !words
        .next()
        .is_some_and(|word| ["ptf", "jtf"].iter().any(|tag| word.eq_ignore_ascii_case(tag)))
    {
        return Ok(None);
    }
    match words.collect::<String>().chars().collect::<Vec<_>>()[..] {
        [marker] if !marker.is_alphanumeric() => Ok(Some(marker)),
        [] | [_] => Err(Problem::at(
            1,
            "`ptf` must be followed by a marker that is no letter or digit, as in `ptf ~`",
        )),
        _ => Ok(None),
    }
}

/// The parameter that a field names, and the element if it is written as `modes[3]`.
fn resolve<'a>(name: &str, names: &Names<'a>) -> Result<(&'a str, Option<usize>), String> {
    let indexed = name.strip_suffix(']').and_then(|rest| rest.rsplit_once('['));
    let (name, element) = match indexed.map(|(vector, index)| (vector, index.parse())) {
        Some((vector, Ok(index))) if matches!(names.search(name), Match::Absent) => {
            (vector, Some(index))
        }
        _ => (name, None),
    };
    Ok((names.list()[names.find("parameter", name)?], element))
}
