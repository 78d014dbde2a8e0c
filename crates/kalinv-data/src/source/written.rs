//! Options that may be written in more than one form, as `key = "date"` or `key = ["site", 2]`.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::keys::{Condition, Sought};
use crate::table::Header;

/// Any value of a config but a table. An untagged enum would lose the place of an error.
#[derive(Clone, Debug)]
pub enum Written {
    Flag(bool),
    Whole(i64),
    Number(f64),
    Text(String),
    List(Vec<Written>),
}

impl Written {
    /// A single item is a list of one.
    fn items(self) -> Vec<Self> {
        if let Self::List(items) = self { items } else { vec![self] }
    }
}

impl<'de> Deserialize<'de> for Written {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(WrittenVisitor)
    }
}

struct WrittenVisitor;

impl<'de> Visitor<'de> for WrittenVisitor {
    type Value = Written;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a text in quotes, a number, or a list of them")
    }

    fn visit_bool<E: Error>(self, flag: bool) -> Result<Written, E> {
        Ok(Written::Flag(flag))
    }

    fn visit_i64<E: Error>(self, whole: i64) -> Result<Written, E> {
        Ok(Written::Whole(whole))
    }

    fn visit_u64<E: Error>(self, whole: u64) -> Result<Written, E> {
        Ok(whole.try_into().map_or(Written::Number(whole as f64), Written::Whole))
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<Written, E> {
        Ok(Written::Number(number))
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Written, E> {
        Ok(Written::Text(text.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Written, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Written::List)
    }

    /// TOML hands over a bare date as a table of one private entry.
    fn visit_map<A: MapAccess<'de>>(self, mut table: A) -> Result<Written, A::Error> {
        match table.next_key::<String>()? {
            Some(name) if name.contains("datetime") => table.next_value().map(Written::Text),
            _ => Err(Error::custom("a table has no meaning here; give a text, a number or a list")),
        }
    }
}

/// A column, by its header or by its number from 1.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Written")]
pub struct Column {
    pub name: String,
    pub is_number: bool,
}

impl TryFrom<Written> for Column {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        match written {
            Written::Text(name) => Ok(Self { name, is_number: false }),
            Written::Whole(number @ 1..) => Ok(Self { name: number.to_string(), is_number: true }),
            _ => Err("a column is a name in quotes, or with header = false a number from 1"),
        }
    }
}

/// The columns of a `key`. `key = false` has none.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Written")]
pub struct KeyColumns(pub Vec<Column>);

impl TryFrom<Written> for KeyColumns {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        match written {
            Written::Flag(false) => Ok(Self(Vec::new())),
            Written::List(items) if items.is_empty() => Err("name a column, or write key = false"),
            other => {
                other.items().into_iter().map(Column::try_from).collect::<Result<_, _>>().map(Self)
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Written")]
pub struct HeaderLine(pub Header);

impl TryFrom<Written> for HeaderLine {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        match written {
            Written::Flag(false) => Ok(Self(Header::Absent)),
            Written::Whole(line @ 1..) => Ok(Self(Header::Line(line as usize))),
            _ => Err("give the header's line, counted from 1, or false if there is none"),
        }
    }
}

/// What stands for a missing value.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "Written")]
pub struct Missing {
    pub numbers: Vec<f64>,
    pub words: Vec<String>,
}

impl TryFrom<Written> for Missing {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        let mut missing = Self::default();
        for item in written.items() {
            match item {
                Written::Whole(whole) => missing.numbers.push(whole as f64),
                Written::Number(number) => missing.numbers.push(number),
                Written::Text(text) => match text.trim().parse() {
                    Ok(number) => missing.numbers.push(number),
                    Err(_) => missing.words.push(text.trim().into()),
                },
                _ => return Err("give numbers or words, as [\"Ice\", -9999]"),
            }
        }
        Ok(missing)
    }
}

/// The entries of a `where`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "BTreeMap<String, Written>")]
pub struct Conditions(pub Vec<Condition>);

impl TryFrom<BTreeMap<String, Written>> for Conditions {
    type Error = &'static str;

    fn try_from(entries: BTreeMap<String, Written>) -> Result<Self, Self::Error> {
        let spell = |item| {
            let (text, is_number) = match item {
                Written::Flag(flag) => (flag.to_string(), false),
                Written::Whole(whole) => (whole.to_string(), true),
                Written::Number(number) => (number.to_string(), true),
                Written::Text(text) => (text.trim().to_owned(), false),
                Written::List(_) => return None,
            };
            Some(Sought { text, is_number })
        };
        let condition = |(name, written): (String, Written)| {
            let values: Vec<_> = written.items().into_iter().map(spell).collect::<Option<_>>()?;
            (!values.is_empty()).then_some(Condition { name, values })
        };
        let conditions: Option<Vec<_>> = entries.into_iter().map(condition).collect();
        let conditions = conditions.filter(|conditions| !conditions.is_empty());
        conditions
            .map(Self)
            .ok_or("give each column a value or a list of them, as { site = \"A\" }")
    }
}

/// A workbook's sheet, by its name or by its number from 1.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Written")]
pub struct SheetName(pub Column);

impl TryFrom<Written> for SheetName {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        written.try_into().map(Self).map_err(|_| "a sheet is a name in quotes, or a number from 1")
    }
}
