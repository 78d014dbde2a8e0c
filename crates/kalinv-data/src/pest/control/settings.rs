//! The options of a control file: `++name(value)`, keywords, and the classic `* control data`.

use std::path::PathBuf;

use super::rows::RowReader;
use super::sections::Section;
use crate::error::{Error, quote};
use crate::pest::place::{Line, Place, path_of};

#[derive(Clone, Debug)]
pub struct Setting {
    pub place: Place,
    /// In lower case.
    pub name: String,
    pub value: String,
}

impl Setting {
    fn new(place: &Place, name: &str, value: &str) -> Self {
        let value = value.replace(['"', '\''], "").trim().to_owned();
        Self { place: place.clone(), name: name.trim().to_lowercase(), value }
    }

    pub fn path(&self) -> PathBuf {
        path_of(&self.value)
    }

    pub fn flag(&self) -> Result<bool, Error> {
        match self.value.to_lowercase().as_str() {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            other => {
                let cause = format!("`{}` is {}; write true or false", self.name, quote(other));
                Err(self.place.error(cause))
            }
        }
    }
}

fn without_comment(line: &Line) -> &str {
    line.text.split('#').next().unwrap_or_default()
}

/// A line may hold several.
pub fn options(line: &Line) -> Result<Vec<Setting>, Error> {
    let (mut settings, mut rest) = (Vec::new(), without_comment(line));
    loop {
        rest = rest.trim_start_matches(['+', ' ', '\t']);
        if rest.is_empty() {
            return Ok(settings);
        }
        let parts =
            rest.split_once('(').and_then(|(name, rest)| Some((name, rest.split_once(')')?)));
        let (name, (value, after)) = parts.ok_or_else(|| {
            line.place.error(format!("{} is malformed; write ++name(value)", quote(rest)))
        })?;
        settings.push(Setting::new(&line.place, name, value));
        rest = after;
    }
}

pub fn keyword(line: &Line) -> Result<Setting, Error> {
    let text = without_comment(line).trim();
    let (name, value) = text.split_once(char::is_whitespace).ok_or_else(|| {
        line.place.error(format!("{} has no value; write it after a space", quote(text)))
    })?;
    Ok(Setting::new(&line.place, name, value))
}

/// What is needed of the classic `* control data`.
pub struct Counts {
    pub parameters: (usize, Place),
    pub templates: (usize, Place),
    pub mode: Setting,
}

impl Counts {
    pub fn read(section: &Section, reader: &mut RowReader) -> Result<Self, Error> {
        let [mode, sizes, files, rest @ ..] = &section.lines[..] else {
            return Err(section.place.error(
                "this section is cut short; it starts with the lines `rstfle pestmode`, `npar nobs npargp nprior nobsgp` and `ntplfle ninsfle precis dpoint`",
            ));
        };
        let word = |line: &Line, at: usize| -> Result<String, Error> {
            Ok(line.words()?.into_iter().nth(at).unwrap_or_default())
        };
        let count = |line: &Line, name: &str| -> Result<_, Error> {
            Ok((line.place.count(name, &word(line, 0)?)?, line.place.clone()))
        };
        let limit = rest.get(3).map(|line| word(line, 0)).transpose()?;
        let limit = limit.map_or(String::new(), |limit| format!(" (noptmax {limit:.20})"));
        let text = format!(
            "the rest of `* control data`: number formats, lambdas, change limits, stopping rules{limit} and what to print"
        );
        reader.leave(&section.place, text);
        Ok(Self {
            parameters: count(sizes, "`npar`")?,
            templates: count(files, "`ntplfle`")?,
            mode: Setting::new(&mode.place, "pestmode", &word(mode, 1)?),
        })
    }
}
