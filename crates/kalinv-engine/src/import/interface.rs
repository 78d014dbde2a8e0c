//! Checks the templates and instruction files against the control file.

use std::collections::{HashMap, HashSet};
use std::path::{Component, Path, PathBuf};

use kalinv_data::pest::{Control, FilePair, Instructions, Place, Transform};
use kalinv_data::{Error, Template};
use kalinv_protocol::{INPUT_FILE, OUTPUT_FILE, Request, STDERR_FILE, STDOUT_FILE, Value};

use super::notes::Notes;

/// Without `./`, so that two spellings of a path compare equal.
pub fn plain(path: &Path) -> PathBuf {
    path.components().filter(|part| *part != Component::CurDir).collect()
}

pub fn check_templates(control: &Control, notes: &mut Notes) -> Result<(), Error> {
    let mut start = Request::default();
    for one in &control.parameters {
        start
            .parameters
            .insert(one.name.clone(), Value::Number(one.value * one.scale + one.offset));
    }
    let (mut used, mut written) = (HashSet::new(), HashMap::new());
    for pair in &control.templates {
        check_model_file(pair, &[INPUT_FILE, OUTPUT_FILE, STDOUT_FILE, STDERR_FILE])?;
        if let Some(first) = written.insert(plain(&pair.model_file), pair.place.line) {
            let file = pair.model_file.display();
            return Err(pair.place.error(format!("line {first} writes {file} too; keep one")));
        }
        let template = Template::load(&control.folder.join(&pair.pest_file), &start)
            .map_err(|error| pair.place.error(error.to_string()))?;
        let names = template.pest_parameters().ok_or_else(|| {
            pair.place.error(format!(
                "{} does not start with `ptf` and a marker; name a template first, and then the file that it writes",
                pair.pest_file.display()
            ))
        })?;
        used.extend(names.filter_map(|name| control.parameter(name)));
    }
    for (at, one) in control.parameters.iter().enumerate() {
        if let (Transform::Tied(parent), true) = (one.transform, used.contains(&at)) {
            used.insert(parent);
        }
    }
    let idle = control.parameters.iter().enumerate().filter(|(at, _)| !used.contains(at));
    notes.remark_on(
        idle.map(|(_, one)| &one.name),
        "in no template, so without effect on the model",
    );
    Ok(())
}

/// For each observation, the index of the instruction file that reads it.
pub fn locate_observations(control: &Control, notes: &mut Notes) -> Result<Vec<usize>, Error> {
    let mut readers: Vec<Option<usize>> = vec![None; control.observations.len()];
    for (reader, pair) in control.instructions.iter().enumerate() {
        check_model_file(pair, &[INPUT_FILE])?;
        let file = control.folder.join(&pair.pest_file);
        let instructions =
            Instructions::load(&file).map_err(|error| pair.place.error(error.to_string()))?;
        if instructions.names().len() == 0 {
            notes.leave(&pair.place, format!("{}, which reads nothing", pair.pest_file.display()));
        }
        let mut place = Place { file: file.into(), line: 0 };
        for (name, line) in instructions.names() {
            place.line = line;
            if let Some(other) = readers[control.observation(name, &place)?].replace(reader) {
                let other = control.instructions[other].pest_file.display();
                return Err(place.error(format!("{other} reads `{name}` too; rename one")));
            }
        }
    }
    let located = readers.into_iter().zip(&control.observations).map(|(reader, one)| {
        reader.ok_or_else(|| {
            let remedy = "add an instruction for it, or remove this line";
            one.place.error(format!("no instruction file reads `{}`; {remedy}", one.name))
        })
    });
    located.collect()
}

fn check_model_file(pair: &FilePair, reserved: &[&str]) -> Result<(), Error> {
    let file = plain(&pair.model_file);
    let is_inside = file.components().all(|part| matches!(part, Component::Normal(_)));
    let has_drive = file.to_string_lossy().get(1..3) == Some(":/");
    let cause = if !is_inside || has_drive || file.as_os_str().is_empty() {
        "lies outside the control file's folder, so parallel runs would share it. Move the control file to a folder that holds the whole model, and give paths from there"
    } else if reserved.iter().any(|name| file == Path::new(name)) {
        "is a name that kalinv uses in a run's folder; have the model use another"
    } else {
        return Ok(());
    };
    Err(pair.place.error(format!("{} {cause}", pair.model_file.display())))
}
