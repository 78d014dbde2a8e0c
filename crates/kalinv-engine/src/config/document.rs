//! The config's text with `--set` applied, as a tree that remembers where each value stands.

use std::fs::{self, File};
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use serde::Deserialize;
use toml::Spanned;
use toml::de::DeTable;

use super::hints::{in_plain_words, syntax_hint};
use super::key::Key;
use super::limits::CONFIG_BYTES;
use super::overrides::{as_toml, merge};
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
        Config::deserialize(deserializer).map_err(|error| {
            let key = error.span().and_then(|span| key_at(&self.tree, &Key::default(), &span));
            let prefix = key.map_or_else(String::new, |key| format!("{key}: "));
            self.render(error.span(), &(prefix + &in_plain_words(error.message())))
        })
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
        let excerpt = Renderer::plain().render(&[Group::with_level(Level::ERROR).element(snippet)]);
        Error::Input(format!("{message}\n{excerpt}"))
    }
}

/// The innermost key whose value holds the span.
fn key_at(table: &DeTable, path: &Key, span: &Range<usize>) -> Option<Key> {
    table.iter().find_map(|(name, value)| {
        let key = path.join(name.get_ref());
        let inner = value.get_ref().as_table().and_then(|inner| key_at(inner, &key, span));
        inner.or_else(|| value.span().contains(&span.start).then_some(key))
    })
}

fn read_text(file: &Path) -> Result<String> {
    let name = file.display();
    if fs::metadata(file).is_ok_and(|metadata| !metadata.is_file()) {
        return Err(Error::Input(format!(
            "{name} is not a config file. Name a TOML file such as {}, or carry on a calibration's folder with `kalinv resume`",
            file.join("kalinv.toml").display()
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
