//! What may stand wherever numbers are expected: a number, a list, or a table that names a file.

use std::borrow::Cow;
use std::fmt;

use kalinv_data::{Axes, FileSource, Numbers};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

#[derive(Clone, Debug)]
pub enum Source {
    /// Kept apart, so that a fixed parameter written as a whole number reaches the model as one.
    Integer(i64),
    /// A number, a list, or a list of rows.
    Inline(Numbers),
    File(Box<FileSource>),
}

impl Source {
    pub fn file(&self) -> Option<&FileSource> {
        if let Self::File(file) = self { Some(file) } else { None }
    }

    /// The numbers written in the config itself, or else the file that has them.
    pub fn inline(&self) -> Result<Numbers, &FileSource> {
        match self {
            Self::Integer(value) => Ok(single(*value as f64)),
            Self::Inline(numbers) => Ok(numbers.clone()),
            Self::File(file) => Err(file),
        }
    }
}

fn single(value: f64) -> Numbers {
    Numbers { values: vec![value], ..Numbers::default() }
}

impl<'de> Deserialize<'de> for Source {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SourceVisitor)
    }
}

struct SourceVisitor;

impl<'de> Visitor<'de> for SourceVisitor {
    type Value = Source;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a number without quotes (nan for a missing one), a list, or a table such as { file = \"data.csv\", column = \"T\" }")
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<Source, E> {
        Ok(Source::Integer(value))
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<Source, E> {
        Ok(Source::Inline(single(value)))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Source, A::Error> {
        let (mut values, mut count, mut item_shape) = (Vec::new(), 0, None);
        while let Some(item) = items.next_element::<Source>()? {
            let item = item
                .inline()
                .map_err(|_| Error::custom("a list holds numbers or lists, not tables"))?;
            if *item_shape.get_or_insert_with(|| item.shape.clone()) != item.shape {
                return Err(Error::custom(format!(
                    "row {} differs in length from the first; make all rows alike",
                    count + 1
                )));
            }
            values.extend(item.values);
            count += 1;
        }
        let shape = [vec![count], item_shape.unwrap_or_default()].concat();
        Ok(Source::Inline(Numbers {
            values,
            axes: Axes::of_shape(&shape),
            shape,
            ..Numbers::default()
        }))
    }

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Source, A::Error> {
        Deserialize::deserialize(MapAccessDeserializer::new(table)).map(Source::File)
    }
}

impl JsonSchema for Source {
    fn schema_name() -> Cow<'static, str> {
        "Source".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "anyOf": [
                { "type": "number" },
                { "type": "array", "items": { "type": ["number", "array"] } },
                generator.subschema_for::<FileSource>(),
            ]
        })
    }
}
