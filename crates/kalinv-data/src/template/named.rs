//! The values of a vector, by their names.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use minijinja::Value;
use minijinja::value::{Enumerator, Object, ObjectRepr};

use crate::error::quote;
use crate::names::{Match, Names};

/// For each vector that has them, the names of its values.
pub type ValueNames = BTreeMap<String, Vec<String>>;

/// Finds a value from its name, with or without its vector's.
pub struct Elements<'a> {
    vectors: BTreeMap<&'a str, Names<'a>>,
}

impl<'a> Elements<'a> {
    pub fn new(names: &'a ValueNames) -> Self {
        let index = |(vector, names): (&'a String, &'a Vec<String>)| {
            (vector.as_str(), Names::new(names.iter().map(String::as_str)))
        };
        Self { vectors: names.iter().map(index).collect() }
    }

    /// The index of what stands between the brackets of `vector[element]`.
    pub fn index(&self, vector: &str, element: &str) -> Result<usize, String> {
        let names = self.vectors.get(vector);
        let named = names.and_then(|names| names.position(element));
        match (named.or(element.parse().ok()), names) {
            (Some(index), _) => Ok(index),
            (None, Some(names)) => names.find(&format!("value of {}", quote(vector)), element),
            (None, None) => {
                Err(format!("{} has no `names`; use an index, as {vector}[0]", quote(vector)))
            }
        }
    }

    /// The vector and the index of a name that stands alone, unless it is one of `others`.
    pub fn alone(&self, name: &str, others: &Names) -> Result<Option<(&'a str, usize)>, String> {
        let is_absent = |names: &Names| matches!(names.search(name), Match::Absent);
        let holders = self.vectors.iter().filter(|(_, names)| !is_absent(names));
        let mut holders = holders.filter(|(_, names)| match others.search(name) {
            Match::Absent => true,
            Match::Exact(_) => false,
            _ => matches!(names.search(name), Match::Exact(_)),
        });
        match (holders.next(), holders.next()) {
            (Some((first, _)), Some((second, _))) => Err(format!(
                "{} names a value of both {} and {}; write it with its vector",
                quote(name),
                quote(first),
                quote(second)
            )),
            (Some((vector, names)), None) => Ok(Some((vector, names.find("value", name)?))),
            _ => Ok(None),
        }
    }
}

/// A list in a Jinja template that also answers to `k.sand` and `k["sand"]`.
#[derive(Debug)]
pub struct NamedVector {
    pub values: Vec<f64>,
    pub indices: Arc<HashMap<String, usize>>,
}

impl Object for NamedVector {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Seq
    }

    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        let index = match key.as_str() {
            Some(name) => *self.indices.get(name)?,
            None => key.as_usize()?,
        };
        self.values.get(index).map(|&value| value.into())
    }

    fn enumerate(self: &Arc<Self>) -> Enumerator {
        Enumerator::Seq(self.values.len())
    }
}
