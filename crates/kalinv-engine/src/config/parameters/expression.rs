//! Ties the names in each `expression` to parameters, and finds the shape of its result.

use std::collections::HashMap;
use std::f64::consts::PI;

use indexmap::IndexMap;
use kalinv_data::{ValueNames, nearest};

use super::derived::{Derived, Formula, Operand};
use super::formula::Step;
use super::syntax::{Mention, parse};
use super::table::Table;
use crate::config::texts::Texts;
use crate::error::{Error, Result};

/// Expressions of expressions, each of which costs a level of recursion.
const LONGEST_CHAIN: usize = 200;

/// Places a message at the expression that is being resolved.
type Refuse<'a> = &'a dyn Fn(String) -> Error;

pub(super) struct Resolver<'a> {
    pub tables: &'a IndexMap<&'a str, Table<'a>>,
    /// Of each parameter that is resolved; `None` for a scalar.
    pub sizes: HashMap<&'a str, Option<usize>>,
    pub names: &'a mut ValueNames,
    pub derived: HashMap<&'a str, Derived>,
    /// Of each vector's names, made when first needed.
    pub indices: HashMap<&'a str, HashMap<String, usize>>,
}

impl<'a> Resolver<'a> {
    /// Resolves a parameter after those that it uses. `waiting` are those that wait for it.
    pub fn resolve(&mut self, name: &'a str, waiting: &mut Vec<&'a str>) -> Result<()> {
        let table = &self.tables[name];
        let Some(written) =
            table.config.expression.as_ref().filter(|_| !self.sizes.contains_key(name))
        else {
            return Ok(());
        };
        let key = table.key.join("expression");
        let refuse = |message: String| table.loader.error(&key, message);
        if let Some(first) = waiting.iter().position(|other| *other == name) {
            let cycle = waiting[first..].join(" uses ");
            return Err(refuse(format!(
                "depends on itself: {cycle} uses {name}. Give one of them a prior or a `value`"
            )));
        }
        let too_long =
            || refuse(format!("is in a chain of over {LONGEST_CHAIN} expressions; shorten it"));
        if waiting.len() >= LONGEST_CHAIN {
            return Err(too_long());
        }
        waiting.push(name);
        let mut derived = match written {
            Texts::One(text) => self.single(text, waiting, &refuse)?,
            several => self.several(&several.read(&key, table.loader)?, waiting, &refuse)?,
        };
        waiting.pop();
        let used = derived.all_operands().filter_map(|used| self.derived.get(used.name.as_str()));
        derived.depth = used.map(|used| used.depth + 1).max().unwrap_or(0);
        if derived.depth >= LONGEST_CHAIN {
            return Err(too_long());
        }
        table.check_name_count(self.names.get(name), derived.size)?;
        if let Some(own) = self.names.get(name) {
            derived.names = own.clone();
        } else if !derived.names.is_empty() {
            self.names.insert(name.to_owned(), derived.names.clone());
        }
        self.sizes.insert(name, derived.size);
        self.derived.insert(name, derived);
        Ok(())
    }

    /// One expression for all values, with the names of the vectors that it uses.
    fn single(
        &mut self,
        text: &str,
        waiting: &mut Vec<&'a str>,
        refuse: Refuse,
    ) -> Result<Derived> {
        let Formula { text, steps, operands } = self.formula(text, waiting, refuse)?;
        let (size, names) = self.shape(&operands).map_err(refuse)?;
        let names = names.cloned().unwrap_or_default();
        Ok(Derived { expression: text, size, names, steps, operands, ..Derived::default() })
    }

    /// An expression for each value.
    fn several(
        &mut self,
        texts: &[String],
        waiting: &mut Vec<&'a str>,
        refuse: Refuse,
    ) -> Result<Derived> {
        let mut each = Vec::new();
        for (index, text) in texts.iter().enumerate() {
            let refuse = |message| refuse(format!("at index {index}, {message}"));
            let formula = self.formula(text, waiting, &refuse)?;
            if let Some(Operand { name, .. }) =
                formula.operands.iter().find(|used| used.element.is_none())
            {
                return Err(refuse(format!("`{name}` is a vector; use one value, as `{name}[0]`")));
            }
            each.push(formula);
        }
        let expression = match &each[..] {
            [] => return Err(refuse("is empty; give an expression for each value".into())),
            [only] => only.text.clone(),
            [first, rest @ ..] => format!("{}, and {} more", first.text, rest.len()),
        };
        Ok(Derived { expression, size: Some(each.len()), each, ..Derived::default() })
    }

    fn formula(
        &mut self,
        text: &str,
        waiting: &mut Vec<&'a str>,
        refuse: Refuse,
    ) -> Result<Formula> {
        let mut parsed = parse(text).map_err(refuse)?;
        let (mut operands, mut replacements) = (Vec::new(), Vec::new());
        for mention in &parsed.mentions {
            let Some((&used, _)) = self.tables.get_key_value(mention.name.as_str()) else {
                let is_pi = mention.name == "pi" && mention.element.is_none();
                let constant = is_pi.then_some(Step::Number(PI));
                replacements.push(constant.ok_or_else(|| refuse(self.unknown(&mention.name)))?);
                continue;
            };
            self.resolve(used, waiting)?;
            replacements.push(Step::Operand(operands.len()));
            operands.push(self.operand(used, mention).map_err(refuse)?);
        }
        for step in &mut parsed.steps {
            if let Step::Operand(place) = *step {
                *step = replacements[place];
            }
        }
        Ok(Formula { text: text.trim().to_owned(), steps: parsed.steps, operands })
    }

    fn operand(
        &mut self,
        name: &'a str,
        Mention { element, .. }: &Mention,
    ) -> std::result::Result<Operand, String> {
        let element = match (self.sizes[name], element) {
            (None, None) => Some(0),
            (None, Some(_)) => return Err(format!("`{name}` is not a vector; write it alone")),
            (Some(_), None) => None,
            (Some(size), Some(element)) => {
                let names = self.names.get(name).map_or(&[][..], Vec::as_slice);
                let indices = self
                    .indices
                    .entry(name)
                    .or_insert_with(|| names.iter().cloned().zip(0..).collect());
                let named = indices.get(element).copied();
                let index = named.or(element.parse().ok().filter(|index| *index < size));
                Some(index.ok_or_else(|| {
                    let guess = nearest(element, names.iter().map(String::as_str))
                        .map(|guess| format!(" Did you mean `{name}[{guess}]`?"));
                    format!(
                        "`{name}` has no value `{element:.40}`.{} Its indices are 0 to {}",
                        guess.unwrap_or_default(),
                        size.saturating_sub(1)
                    )
                })?)
            }
        };
        Ok(Operand { name: name.to_owned(), element })
    }

    /// The size of the vectors that are used whole, and the names of their values.
    fn shape(
        &self,
        operands: &[Operand],
    ) -> std::result::Result<(Option<usize>, Option<&Vec<String>>), String> {
        let whole = operands.iter().filter(|used| used.element.is_none()).map(|used| &used.name);
        let size = agreed(whole.clone().filter_map(|name| Some((name, self.sizes[name.as_str()]?))))
            .map_err(|[(a, first), (b, second)]| {
                format!("`{a}` has {first} values and `{b}` has {second}; vectors are paired value by value, so give them one size, or use one value, as `{a}[0]`")
            })?;
        let names = agreed(whole.filter_map(|name| Some((name, self.names.get(name)?))))
            .map_err(|[(a, _), (b, _)]| {
                format!("`{a}` and `{b}` have different `names`; vectors are paired by position, so give both the same names in the same order")
            })?;
        Ok((size, names))
    }

    fn unknown(&self, name: &str) -> String {
        let parameters = || self.tables.keys().copied();
        let vector = self.names.iter().find(|(_, names)| names.iter().any(|known| known == name));
        let is_split = |whole: &&str| whole.split(['-', '.', ' ']).any(|part| part == name);
        let guess = (vector.map(|(vector, _)| format!("Write it as {vector}[{name}]")))
            .or_else(|| {
                Some(format!("Write `{}` in those backticks", parameters().find(is_split)?))
            })
            .or_else(|| Some(format!("Did you mean `{}`?", nearest(name, parameters())?)))
            .unwrap_or_else(|| format!("Add a table [parameters.{name:.40}] for it"));
        format!("there is no parameter `{name:.40}`. {guess}")
    }
}

/// What all the named items have, or the first two that differ.
fn agreed<N: Copy, T: Copy + PartialEq>(
    mut items: impl Iterator<Item = (N, T)>,
) -> std::result::Result<Option<T>, [(N, T); 2]> {
    let Some(first) = items.next() else { return Ok(None) };
    items.find(|other| other.1 != first.1).map_or(Ok(Some(first.1)), |other| Err([first, other]))
}
