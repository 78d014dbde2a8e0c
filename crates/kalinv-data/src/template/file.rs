//! A template file: its encoding, and which of the two languages it is in.

use std::path::{Path, PathBuf};

use kalinv_protocol::Request;

use super::jinja::Jinja;
use super::named::ValueNames;
use super::pest::Pest;
use crate::error::{Error, Problem};
use crate::file::Input;
use crate::limits::TEMPLATE_BYTES;
use crate::text::{self, Units};

/// A minijinja or PEST template.
#[derive(Debug)]
pub struct Template {
    file: PathBuf,
    language: Language,
    charset: Charset,
}

#[derive(Debug)]
enum Language {
    Jinja(Box<Jinja>),
    Pest(Pest),
}

/// How a template's bytes are held as text.
#[derive(Clone, Copy, Debug)]
pub enum Charset {
    Unicode,
    /// Each byte is the character of that number, so any code page comes out as it went in.
    Bytes,
}

impl Charset {
    pub fn decode(self, bytes: &[u8]) -> String {
        match self {
            Self::Unicode => String::from_utf8_lossy(bytes).into_owned(),
            Self::Bytes => encoding_rs::mem::decode_latin1(bytes).into_owned(),
        }
    }

    fn encode(self, text: String) -> Vec<u8> {
        match self {
            Self::Unicode => text.into_bytes(),
            Self::Bytes => text.chars().map(|c| u8::try_from(c).unwrap_or(b'?')).collect(),
        }
    }
}

impl Template {
    /// Loads it, and renders it for `sample`, so that an unknown name is an error before any run.
    pub fn load(file: &Path, sample: &Request) -> Result<Self, Error> {
        Self::load_with_names(file, sample, &ValueNames::new())
    }

    /// The same, where the values of some vectors have names.
    pub fn load_with_names(
        file: &Path,
        sample: &Request,
        names: &ValueNames,
    ) -> Result<Self, Error> {
        let template = Self::parse(file, sample, names).map_err(|problem| problem.in_file(file))?;
        template.render(sample)?;
        Ok(template)
    }

    /// The expressions that are valid, and unlikely to mean what they say.
    pub fn warnings(&self) -> Vec<String> {
        let Language::Jinja(jinja) = &self.language else { return Vec::new() };
        jinja.doubts.iter().map(|doubt| doubt.clone().in_file(&self.file).to_string()).collect()
    }

    /// The parameters that its fields name, if it is a PEST template.
    pub fn pest_parameters(&self) -> Option<impl Iterator<Item = &str>> {
        if let Language::Pest(pest) = &self.language { Some(pest.parameters()) } else { None }
    }

    /// The file for one run.
    pub fn render(&self, request: &Request) -> Result<Vec<u8>, Error> {
        let text = match &self.language {
            Language::Jinja(jinja) => jinja.render(request, self.charset),
            Language::Pest(pest) => pest.render(request),
        };
        text.map(|text| self.charset.encode(text)).map_err(|problem| problem.in_file(&self.file))
    }

    fn parse(file: &Path, sample: &Request, names: &ValueNames) -> Result<Self, Problem> {
        let input = Input::open(file)?;
        text::refuse_binary(&input.head)?;
        let (bytes, units) = (input.all(TEMPLATE_BYTES, "a template")?, Units::of(&input.head));
        // A byte-order mark or UTF-16 is an editor's doing, and few solvers could read it.
        let bytes = &bytes[units.mark..];
        let (charset, text) = if units.width == 1 && str::from_utf8(bytes).is_err() {
            (Charset::Bytes, Charset::Bytes.decode(bytes))
        } else {
            (Charset::Unicode, units.decode(bytes, None).into_owned())
        };
        if text.is_empty() {
            return Err("the template is empty".into());
        }
        let language = match Pest::parse(&text, sample, names)? {
            Some(pest) => Language::Pest(pest),
            None => Language::Jinja(Box::new(Jinja::parse(text, sample, names)?)),
        };
        Ok(Self { file: file.to_owned(), language, charset })
    }
}
