//! A whole control file, with its cross-references checked.

use std::path::{Path, PathBuf};

use super::equations::{self, Equation};
use super::observations::{self, Observation};
use super::parameters::{self, Parameter};
use super::rows::{Columns, Index, Row, RowReader, Table};
use super::sections::{Section, Sections};
use super::settings::{self, Counts, Setting};
use crate::error::{Error, Problem, counted, quote};
use crate::names::nearest;
use crate::pest::place::{Line, Place, path_of};

const PAIR: Columns =
    Columns { names: &["pest_file", "model_file"], optional: &[], inline: [2, 2] };

/// The sections without which the case would be another. One that is nearly so named is a slip.
const ESSENTIAL: [&str; 7] = [
    "parameter data",
    "observation data",
    "prior information",
    "model command line",
    "model input/output",
    "model input",
    "model output",
];

/// A PEST or PEST++ control file. Its paths are as written, and start at its folder.
pub struct Control {
    pub folder: PathBuf,
    pub parameters: Vec<Parameter>,
    pub observations: Vec<Observation>,
    pub equations: Vec<Equation>,
    pub commands: Vec<Line>,
    pub templates: Vec<FilePair>,
    pub instructions: Vec<FilePair>,
    pub settings: Vec<Setting>,
    /// The external tables that were read.
    pub tables: Vec<PathBuf>,
    /// Whatever else it holds, in words.
    pub unused: Vec<Line>,
    parameter_index: Index,
    observation_index: Index,
}

/// A template or an instruction file, and the model's file that it writes or reads.
#[derive(Debug)]
pub struct FilePair {
    pub place: Place,
    pub pest_file: PathBuf,
    pub model_file: PathBuf,
}

impl Control {
    pub fn read(file: &Path) -> Result<Self, Error> {
        let mut sections = Sections::read(file)?;
        let folder = file.parent().unwrap_or(Path::new("")).to_owned();
        let mut reader = RowReader { folder, tables: Vec::new(), unused: Vec::new() };
        check_headings(&sections.list)?;

        let classic = sections.take("control data");
        let counts = classic.first().map(|one| Counts::read(one, &mut reader)).transpose()?;
        let mut settings: Vec<_> = counts.iter().map(|counts| counts.mode.clone()).collect();
        for line in lines_of(sections.take("control data keyword")) {
            settings.push(settings::keyword(&line)?);
        }
        for line in &sections.options {
            settings.extend(settings::options(line)?);
        }

        let count = counts.as_ref().map(|counts| &counts.parameters);
        let (parameters, parameter_index) =
            parameters::read(sections.take("parameter data"), count, &mut reader)?;
        observations::check_groups(&sections.take("observation groups"), &mut reader)?;
        let observations = observations::read(&sections.take("observation data"), &mut reader)?;
        let observation_index = Index::of(observations.iter().map(|one| (&one.name, &one.place)))?;
        let known = (&parameters[..], &parameter_index);
        let equations = equations::read(sections.take("prior information"), known, &mut reader)?;
        Index::of(equations.iter().map(|one| (&one.observed.name, &one.observed.place)))?;
        let commands = lines_of(sections.take("model command line")).collect::<Vec<_>>();
        let [templates, instructions] = file_pairs(&mut sections, counts.as_ref(), &mut reader)?;

        let needed = [
            ("parameters", "parameter data", parameters.is_empty()),
            ("observations", "observation data", observations.is_empty()),
            ("command", "model command line", commands.is_empty()),
            ("templates", "model input", templates.is_empty()),
            ("instruction files", "model output", instructions.is_empty()),
        ];
        if let Some((what, section, _)) = needed.iter().find(|needed| needed.2) {
            let cause =
                format!("has no {what}; add a section `* {section}`. Is the file cut short?");
            return Err(Problem::from(cause).in_file(file));
        }
        for section in sections.list {
            let text = match section.name.as_str() {
                "parameter groups" => "`* parameter groups`, with `parchglim`: they steer PEST's derivatives and steps".into(),
                name => format!("{} ({})", quote(&format!("* {name}")), counted(section.lines.len(), "line")),
            };
            reader.leave(&section.place, text);
        }
        let RowReader { folder, tables, unused } = reader;
        Ok(Self {
            folder,
            parameters,
            observations,
            equations,
            commands,
            templates,
            instructions,
            settings,
            tables,
            unused,
            parameter_index,
            observation_index,
        })
    }

    /// The external tables that a control file names, and what its options may. It need not be valid.
    pub fn files_named_in(file: &Path) -> Vec<PathBuf> {
        let Ok(mut sections) = Sections::read(file) else { return Vec::new() };
        let keywords = lines_of(sections.take("control data keyword"));
        let options = sections.options.iter().flat_map(settings::options).flatten();
        let settings = keywords.flat_map(|line| settings::keyword(&line)).chain(options);
        let external = sections.list.iter().filter(|section| section.is_external);
        let tables = external.flat_map(|section| &section.lines).flat_map(Table::named_by);
        tables.map(|table| table.file).chain(settings.map(|setting| setting.path())).collect()
    }

    /// The index of a parameter, whose name may be in any case.
    pub fn parameter(&self, name: &str) -> Option<usize> {
        self.parameter_index.get(name)
    }

    /// The index of the observation that is named at `place`.
    pub fn observation(&self, name: &str, place: &Place) -> Result<usize, Error> {
        self.observation_index.find("observation", name, place)
    }
}

fn lines_of(sections: Vec<Section>) -> impl Iterator<Item = Line> {
    sections.into_iter().flat_map(|section| section.lines)
}

fn check_headings(sections: &[Section]) -> Result<(), Error> {
    for Section { name, place, .. } in sections {
        let known = ESSENTIAL.into_iter().chain(["parameter groups", "observation groups"]);
        let meant = nearest(name, known).filter(|meant| meant != name && ESSENTIAL.contains(meant));
        if let Some(meant) = meant {
            let heading = quote(&format!("* {name}"));
            return Err(place.error(format!("{heading} is no section; did you mean `* {meant}`?")));
        }
    }
    Ok(())
}

/// The templates, and the instruction files.
fn file_pairs(
    sections: &mut Sections,
    counts: Option<&Counts>,
    reader: &mut RowReader,
) -> Result<[Vec<FilePair>; 2], Error> {
    let pair = |row: &Row| {
        let (pest_file, model_file) = (row.name("pest_file")?, row.name("model_file")?);
        let (pest_file, model_file) = (path_of(&pest_file), path_of(&model_file));
        Ok(FilePair { place: row.place.clone(), pest_file, model_file })
    };
    let mut pairs = |name| -> Result<Vec<FilePair>, Error> {
        reader.rows(&sections.take(name), &PAIR)?.iter().map(pair).collect()
    };
    let (mut templates, mut instructions) = (pairs("model input")?, pairs("model output")?);
    let mut both = pairs("model input/output")?;
    match (both.first(), counts.map(|counts| &counts.templates)) {
        (None, _) => {}
        (Some(first), None) => {
            return Err(first.place.error(
                "with no `* control data` to count the templates, list them under `* model input`, and the instruction files under `* model output`",
            ));
        }
        (Some(_), Some((count, place))) if *count == 0 || *count >= both.len() => {
            return Err(place.error(format!(
                "`ntplfle` is {count}, and `* model input/output` has {}; it lists that many templates, and then the instruction files",
                counted(both.len(), "line")
            )));
        }
        (Some(_), Some((count, _))) => {
            instructions.extend(both.split_off(*count));
            templates.extend(both);
        }
    }
    Ok([templates, instructions])
}
