//! What may stand where words are expected: a text, a list of them, or a column of a file.

use std::borrow::Cow;
use std::fmt;

use kalinv_data::FileSource;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::key::Key;
use super::loader::Loader;

#[derive(Debug)]
pub enum Texts {
    One(String),
    List(Vec<String>),
    Column(Box<FileSource>),
}

impl Texts {
    pub fn read(&self, key: &Key, loader: &Loader) -> crate::error::Result<Vec<String>> {
        match self {
            Self::One(text) => Ok(vec![text.clone()]),
            Self::List(texts) => Ok(texts.clone()),
            Self::Column(file) => loader.texts(key, file),
        }
    }
}

impl<'de> Deserialize<'de> for Texts {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextsVisitor)
    }
}

struct TextsVisitor;

impl<'de> Visitor<'de> for TextsVisitor {
    type Value = Texts;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a text in quotes, a list such as [\"sand\", \"clay\"], or a table such as { file = \"zones.csv\", column = \"name\" }")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Texts, E> {
        Ok(Texts::One(text.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Texts, A::Error> {
        Deserialize::deserialize(SeqAccessDeserializer::new(items)).map(Texts::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Texts, A::Error> {
        Deserialize::deserialize(MapAccessDeserializer::new(table)).map(Texts::Column)
    }
}

impl JsonSchema for Texts {
    fn schema_name() -> Cow<'static, str> {
        "Texts".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let forms = [
            generator.subschema_for::<String>(),
            generator.subschema_for::<Vec<String>>(),
            generator.subschema_for::<FileSource>(),
        ];
        json_schema!({ "anyOf": forms })
    }
}
