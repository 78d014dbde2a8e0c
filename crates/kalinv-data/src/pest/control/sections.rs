//! Splits a control file into its sections and its `++` lines.

use std::path::Path;

use crate::error::{Error, Problem, quote};
use crate::pest::place::{Line, Place, read_lines};

pub struct Section {
    /// In lower case, without the word `external`.
    pub name: String,
    /// Whether its lines name tables that hold its rows.
    pub is_external: bool,
    pub place: Place,
    pub lines: Vec<Line>,
}

pub struct Sections {
    /// Those that have not been taken.
    pub list: Vec<Section>,
    pub options: Vec<Line>,
}

impl Sections {
    pub fn read(file: &Path) -> Result<Self, Error> {
        const HEADER: &str = "a control file starts with `pcf`; name the case's .pst file";
        let mut lines = read_lines(file)?.into_iter();
        let first = lines.next().ok_or_else(|| Problem::at(1, HEADER).in_file(file))?;
        let tag = first.text.split_whitespace().next().unwrap_or_default();
        if !tag.eq_ignore_ascii_case("pcf") {
            return Err(first.place.error(HEADER));
        }
        let mut sections = Self { list: Vec::new(), options: Vec::new() };
        for line in lines {
            if line.text.starts_with("++") {
                sections.options.push(line);
            } else if line.text.starts_with('*') {
                sections.open(line)?;
            } else if let Some(section) = sections.list.last_mut() {
                section.lines.push(line);
            } else {
                let remedy = "put a heading such as `* control data` above it, or `#` before it";
                return Err(line.place.error(format!("this line is in no section; {remedy}")));
            }
        }
        Ok(sections)
    }

    /// Removes the sections of this name, of which one may be external.
    pub fn take(&mut self, name: &str) -> Vec<Section> {
        self.list.extract_if(.., |section| section.name == name).collect()
    }

    fn open(&mut self, Line { place, text }: Line) -> Result<(), Error> {
        let heading = text.split('#').next().unwrap_or_default().replace('*', " ").to_lowercase();
        let mut words: Vec<_> = heading.split_whitespace().collect();
        let is_external = words.pop_if(|word| *word == "external").is_some();
        let name = words.join(" ");
        let is_same = |other: &&Section| other.name == name && other.is_external == is_external;
        if let Some(first) = self.list.iter().find(is_same) {
            let (heading, line) = (quote(&text), first.place.line);
            return Err(place.error(format!("{heading} is also on line {line}; join the two")));
        }
        self.list.push(Section { name, is_external, place, lines: Vec::new() });
        Ok(())
    }
}
