//! What may stand for a noise value: a source, "estimate", or a prior.

use std::borrow::Cow;
use std::fmt;
use std::sync::LazyLock;

use kalinv_core::{DataTransform, Distribution, NoiseValue};
use kalinv_data::{FileSource, Room};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema, schema_for};
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{
    DeserializeSeed, Error, IntoDeserializer, MapAccess, SeqAccess, Unexpected, Visitor,
};
use serde::{Deserialize, Deserializer};

use super::key::Key;
use super::loader::Loader;
use super::parameters::{ParameterConfig, scalar_prior};
use super::source::Source;

#[derive(Debug)]
pub enum NoiseConfig {
    Known(Source),
    Estimate,
    Prior(Box<ParameterConfig>),
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum TransformName {
    Log,
    Log10,
    Sqrt,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum DistributionName {
    #[default]
    Normal,
    Student,
    Poisson,
    NegativeBinomial,
}

impl From<TransformName> for DataTransform {
    fn from(name: TransformName) -> Self {
        match name {
            TransformName::Log => Self::Log,
            TransformName::Log10 => Self::Log10,
            TransformName::Sqrt => Self::Sqrt,
        }
    }
}

impl From<DistributionName> for Distribution {
    fn from(name: DistributionName) -> Self {
        match name {
            DistributionName::Normal => Self::Normal,
            DistributionName::Student => Self::Student,
            DistributionName::Poisson => Self::Poisson,
            DistributionName::NegativeBinomial => Self::NegativeBinomial,
        }
    }
}

impl NoiseConfig {
    /// As one number for the whole observation.
    pub fn resolve(&self, key: &Key, loader: &Loader) -> crate::error::Result<NoiseValue> {
        match self {
            Self::Estimate => Ok(NoiseValue::Estimate),
            Self::Prior(table) => scalar_prior(table, key, loader).map(NoiseValue::Prior),
            Self::Known(source) => match loader.numbers(key, source, Room::default())?.values[..] {
                [number] => Ok(NoiseValue::Known(number)),
                ref all => Err(loader.error(
                    key,
                    format!(
                        "has {} numbers; give one, and put values that need another into an observation of their own",
                        all.len()
                    ),
                )),
            },
        }
    }
}

impl<'de> Deserialize<'de> for NoiseConfig {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NoiseVisitor)
    }
}

struct NoiseVisitor;

impl<'de> Visitor<'de> for NoiseVisitor {
    type Value = NoiseConfig;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a number without quotes, \"estimate\", a prior such as { prior = \"lognormal\", mean = 0.4, sd = 0.4 }, or for `sd` a list or a table with a `file`")
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<NoiseConfig, E> {
        Source::deserialize(value.into_deserializer()).map(NoiseConfig::Known)
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<NoiseConfig, E> {
        Source::deserialize(value.into_deserializer()).map(NoiseConfig::Known)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<NoiseConfig, E> {
        match text.trim().eq_ignore_ascii_case("estimate") {
            true => Ok(NoiseConfig::Estimate),
            false => Err(E::invalid_type(Unexpected::Str(text), &self)),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<NoiseConfig, A::Error> {
        Source::deserialize(SeqAccessDeserializer::new(items)).map(NoiseConfig::Known)
    }

    /// The two kinds of table share no key, so the first one tells which this is.
    fn visit_map<A: MapAccess<'de>>(self, mut rest: A) -> Result<NoiseConfig, A::Error> {
        static SOURCE: LazyLock<Schema> = LazyLock::new(|| schema_for!(FileSource));
        let first: Option<String> = rest.next_key()?;
        let is_source =
            first.as_ref().is_none_or(|key| SOURCE.as_value()["properties"].get(key).is_some());
        let table = MapAccessDeserializer::new(Peeked { first, rest });
        match is_source {
            true => Source::deserialize(table).map(NoiseConfig::Known),
            false => Deserialize::deserialize(table).map(NoiseConfig::Prior),
        }
    }
}

/// A table whose first key has been read. Buffering it instead would lose the places of errors.
struct Peeked<A> {
    first: Option<String>,
    rest: A,
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for Peeked<A> {
    type Error = A::Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, A::Error> {
        match self.first.take() {
            Some(key) => seed.deserialize(key.into_deserializer()).map(Some),
            None => self.rest.next_key_seed(seed),
        }
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, A::Error> {
        self.rest.next_value_seed(seed)
    }
}

impl JsonSchema for NoiseConfig {
    fn schema_name() -> Cow<'static, str> {
        "NoiseValue".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "anyOf": [
                generator.subschema_for::<Source>(),
                { "type": "string", "pattern": "^estimate$", "examples": ["estimate"] },
                generator.subschema_for::<ParameterConfig>(),
            ]
        })
    }
}
