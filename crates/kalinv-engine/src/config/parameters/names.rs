//! `names`: what the values of a vector are called.

use std::collections::HashSet;

use kalinv_data::Keys;

use super::table::Table;
use crate::config::texts::Texts;
use crate::error::Result;

impl Table<'_> {
    /// `is_parameter` tells the names that templates already use for something else.
    pub fn value_names(&self, is_parameter: impl Fn(&str) -> bool) -> Result<Option<Vec<String>>> {
        let names = match &self.config.names {
            None => return Ok(None),
            Some(Texts::One(name)) => {
                return self.refuse("names", format!("is one text; write a list such as [{name:.40?}], or a table such as {{ file = \"zones.csv\", column = \"name\" }}"));
            }
            Some(Texts::List(names)) => names.clone(),
            Some(Texts::Column(file)) => {
                let mut files = self.config.prior_sources().filter_map(|(_, source)| source.file());
                if files.find(|other| other.has_key()).is_some_and(|first| !file.has_rows_of(first))
                {
                    let message = "the prior's files are paired by a `key`, and its values have the order of the first that has one. Take the names from a column of that file, or write them as a list";
                    return self.refuse("names", message);
                }
                self.loader.texts(&self.key.join("names"), file)?
            }
        };
        if names.is_empty() {
            return self.refuse("names", "is empty; give a name for each value");
        }
        let mut seen = HashSet::new();
        for (index, name) in names.iter().enumerate() {
            let is_other_index = |other: usize| other != index && other < names.len();
            let fault = if name.is_empty() {
                "is empty"
            } else if name.trim() != name
                || name.contains(|c: char| c.is_control() || "[]".contains(c))
            {
                "has a square bracket, a control character, or a space at an end"
            } else if !seen.insert(name) {
                "is given twice"
            } else if is_parameter(name) {
                "is also that of a parameter"
            } else if name.parse().is_ok_and(is_other_index) {
                "could be taken for the index of another value"
            } else {
                continue;
            };
            let message = format!("the name {name:.40?} at index {index} {fault}; change it");
            return self.refuse("names", message);
        }
        Ok(Some(names))
    }

    /// Refuses names that are the `keys` of the values, in another order.
    pub fn check_name_order(&self, names: Option<&[String]>, keys: Option<&Keys>) -> Result<()> {
        let Some((names, keys)) = names.zip(keys).filter(|_| self.loader.has_current_rules())
        else {
            return Ok(());
        };
        let labels = keys.labels();
        let known: HashSet<_> = labels.iter().map(|label| label.to_lowercase()).collect();
        let is_moved = |(name, label): &(&String, &String)| {
            name.to_lowercase() != label.to_lowercase() && known.contains(&name.to_lowercase())
        };
        names.iter().zip(&labels).find(is_moved).map_or(Ok(()), |(name, label)| {
            let message = format!(
                "has {name:.40?} where the values have the key {label:.40?}. They keep the order of the first file with a `key`: list the names in that order, or take them from its column"
            );
            self.refuse("names", message)
        })
    }

    /// `size` is `None` for a scalar.
    pub fn check_name_count(&self, names: Option<&Vec<String>>, size: Option<usize>) -> Result<()> {
        match (names.map(Vec::len), size) {
            (Some(_), None) => self.refuse("names", "belongs to a vector, and this is one number"),
            (Some(count), Some(size)) if count != size => self.refuse(
                "names",
                format!("has {count} names; give one for each of the {size} values"),
            ),
            _ => Ok(()),
        }
    }
}
