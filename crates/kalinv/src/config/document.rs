//! The config's text with `--set` applied, as a tree that remembers where each value stands.

use std::fs::{self, File};
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::key::Key;
use super::limits::CONFIG_BYTES;
use super::root::{Config, schema};
use super::spelling;
use crate::error::{Error, Result};

/// A mistake at a place in the text.
pub struct Mistake {
    pub span: Range<usize>,
    pub message: String,
}

/// The file, or one `--set`.
struct Part {
    name: String,
    text: &'static str,
    /// Spans count on from one part to the next, so that a span alone says where a value came from.
    offset: usize,
}

pub struct Document {
    parts: Vec<Part>,
    tree: DeTable<'static>,
}

impl Document {
    pub fn read(file: &Path, overrides: &[String]) -> Result<Self> {
        let mut document = Self { parts: Vec::new(), tree: DeTable::new() };
        let schema = schema();
        document.tree = document.parse(file.display().to_string(), read_text(file)?, &schema)?;
        for assignment in overrides {
            let (line, depth) = as_toml(assignment)?;
            let tree = document.parse("--set".into(), line, &schema)?;
            merge(&mut document.tree, tree, depth);
        }
        Ok(document)
    }

    fn parse(
        &mut self,
        name: String,
        text: String,
        schema: &serde_json::Value,
    ) -> Result<DeTable<'static>> {
        let offset = self.parts.last().map_or(0, |part| part.offset + part.text.len() + 1);
        // The tree borrows from the text, and a process reads one config.
        let padded: &'static str = (" ".repeat(offset) + &text).leak();
        self.parts.push(Part { name, text: &padded[offset..], offset });
        let mut tree =
            DeTable::parse(padded).map_err(|error| self.syntax_error(padded, &error))?.into_inner();
        spelling::correct(&mut tree, schema)
            .map_err(|mistake| self.render(Some(mistake.span), &mistake.message))?;
        Ok(tree)
    }

    fn syntax_error(&self, text: &str, error: &toml::de::Error) -> Error {
        let start = error.span().map_or(0, |span| span.start);
        let line_start =
            text.get(..start).and_then(|before| before.rfind('\n')).map_or(0, |end| end + 1);
        let line = text[line_start..].lines().next().unwrap_or_default();
        let message = match syntax_hint(line, error.message()) {
            Some(hint) => format!("{}. {hint}", error.message()),
            None => error.message().to_owned(),
        };
        self.render(error.span(), &message)
    }

    pub fn config(&self) -> Result<Config> {
        let deserializer = toml::de::Deserializer::from(Spanned::new(0..0, self.tree.clone()));
        Config::deserialize(deserializer)
            .map_err(|error| self.render(error.span(), &in_plain_words(error.message())))
    }

    pub fn tree(&self) -> &DeTable<'static> {
        &self.tree
    }

    /// An error at `key`, or at the nearest enclosing table if the config does not have it.
    pub fn error(&self, key: &Key, message: impl std::fmt::Display) -> Error {
        let (mut table, mut span) = (Some(&self.tree), None);
        for part in key.parts() {
            let Some((name, value)) = table.and_then(|table| table.get_key_value(part.as_str()))
            else {
                break;
            };
            table = value.get_ref().as_table();
            span = Some(if table.is_some() { name.span() } else { value.span() });
        }
        self.render(span, &format!("{key}: {message}"))
    }

    fn render(&self, span: Option<Range<usize>>, message: &str) -> Error {
        let place = span.filter(|span| span.end > 0).and_then(|span| {
            let part = self.parts.iter().rfind(|part| part.offset <= span.start)?;
            let span = span.start - part.offset..(span.end - part.offset).min(part.text.len());
            // A list of thousands of lines is shown by its first.
            let first_line = part.text.get(span.clone())?.lines().next().unwrap_or_default();
            Some((part, span.start..span.start + first_line.len()))
        });
        let Some((part, span)) = place else {
            return Error::Input(format!("{}: {message}", self.parts[0].name));
        };
        let snippet = Snippet::source(part.text)
            .path(&part.name)
            .annotation(AnnotationKind::Primary.span(span));
        let report = [Level::ERROR.no_name().primary_title("").element(snippet)];
        let excerpt = Renderer::plain().render(&report);
        Error::Input(format!(
            "{message}\n{}",
            excerpt.split_once('\n').map_or("", |(_title, rest)| rest)
        ))
    }
}

fn read_text(file: &Path) -> Result<String> {
    let name = file.display();
    if fs::metadata(file).is_ok_and(|metadata| !metadata.is_file()) {
        return Err(Error::Input(format!(
            "{name} is not a config file. Name a TOML file, or carry on a calibration's folder with `kalinv resume`"
        )));
    }
    let mut bytes = Vec::new();
    File::open(file).and_then(|opened| opened.take(CONFIG_BYTES + 1).read_to_end(&mut bytes)).map_err(|error| {
        Error::Input(format!("cannot read the config {name}: {error}. Check the path, or write one with `kalinv init`"))
    })?;
    if bytes.len() as u64 > CONFIG_BYTES {
        return Err(Error::Input(format!(
            "{name} is over the limit of {} MiB for a config. Move long lists to files, as values = {{ file = \"data.csv\" }}",
            CONFIG_BYTES >> 20
        )));
    }
    kalinv_data::decode_text(&bytes, file).map_err(|error| Error::Input(error.to_string()))
}

/// One `--set` as a line of TOML, and the number of parts in its key.
fn as_toml(assignment: &str) -> Result<(String, usize)> {
    let refuse = || {
        Error::Input(format!(
            "--set {assignment}: write key=value, as --set stop.max_iterations=50"
        ))
    };
    let (key, value) =
        assignment.split_once('=').filter(|(key, _)| !key.contains('\n')).ok_or_else(refuse)?;
    let (key, value) = (key.trim(), value.trim());
    let probe = format!("{key} = 0");
    let parsed = DeTable::parse(&probe).map_err(|_| refuse())?;
    let tables = std::iter::successors(Some(parsed.get_ref()), |table| {
        table.values().next()?.get_ref().as_table()
    });
    let depth = tables.count();

    // The shell has already eaten the quotes of --set method.name="eki".
    let is_toml = value.starts_with(['[', '{', '"', '\''])
        || DeValue::parse(value).is_ok_and(|parsed| !parsed.get_ref().is_datetime());
    let value = if is_toml { value.to_owned() } else { toml::Value::from(value).to_string() };
    Ok((format!("{key} = {value}"), depth))
}

fn merge(base: &mut DeTable<'static>, addition: DeTable<'static>, depth: usize) {
    for (key, value) in addition {
        let span = value.span();
        match (base.get_mut(&key).map(Spanned::get_mut), value.into_inner()) {
            (Some(DeValue::Table(existing)), DeValue::Table(inner)) if depth > 1 => {
                merge(existing, inner, depth - 1)
            }
            (_, value) => drop(base.insert(key, Spanned::new(span, value))),
        }
    }
}

/// The remedy for the usual slips in a line that is not TOML.
fn syntax_hint(line: &str, message: &str) -> Option<&'static str> {
    let code = line.split('#').next().unwrap_or_default();
    let value = code.split_once('=').map_or("", |(_, value)| value.trim());
    let numeric = value.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c));
    if message.contains("recursion") || message.contains("recurse") {
        Some("The limit on nesting is 80 levels")
    } else if code.contains(['“', '”', '‘', '’']) {
        Some("Replace the curly quotes with straight ones (\")")
    } else if code.contains(['\u{a0}', '\u{202f}', '\u{2212}', '\u{2013}']) {
        Some("The line has a non-breaking space or a typographic minus: type it again")
    } else if message.contains("escape") {
        Some("Put text with backslashes in single quotes, as 'T=(\\S+)'")
    } else if ["true", "false"].iter().any(|word| value.eq_ignore_ascii_case(word)) {
        Some("Write true or false in lower case")
    } else if numeric {
        Some("Write numbers as 0.5, 1500 or 1.0e-3, and durations in quotes, as \"4h\"")
    } else {
        None
    }
}

/// Serde names Rust's types; users know TOML's.
fn in_plain_words(message: &str) -> String {
    const WORDS: [(&str, &str); 10] = [
        ("invalid type: ", "found "),
        ("invalid value: ", "found "),
        ("expected usize", "expected a whole number, 0 or more"),
        ("expected u32", "expected a whole number from 0 to 4294967295"),
        ("expected u64", "expected a whole number, 0 or more"),
        ("expected f64", "expected a number"),
        ("expected a boolean", "expected true or false"),
        ("expected a sequence", "expected a list in square brackets"),
        ("expected a map", "expected a table"),
        ("missing field", "add the missing key"),
    ];
    let message =
        WORDS.iter().fold(message.to_owned(), |text, (rust, plain)| text.replace(rust, plain));
    match message.split_once("expected struct ") {
        Some((found, _)) => {
            format!("{found}expected a table of keys; `kalinv init` writes an example")
        }
        None => message,
    }
}
