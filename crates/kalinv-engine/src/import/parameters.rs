//! The `[parameters.NAME]` tables. A template gets each parameter under its own name.

use std::collections::HashMap;

use kalinv_data::Error;
use kalinv_data::pest::{Control, Covariance, Equation, Parameter, Transform};

use super::draft::{Cells, Draft, Namer, identifier, number, quoted};
use super::grouping::{gather, joint_name, largest};
use super::notes::Notes;
use super::priors::{Form, Prior};
use crate::output::npy;

/// Up to this many parameters each get a table. More are gathered into vectors with `names`.
const MOST_SCALARS: usize = 24;
/// Their matrix is written, and factorized, whole.
const MOST_CORRELATED: usize = 10_000;

/// `tie_by_group`: each adjustable parameter follows the first of its group, unless it is a parent.
pub fn tie_groups(parameters: &mut [Parameter]) {
    let mut is_parent = vec![false; parameters.len()];
    for one in &*parameters {
        if let Transform::Tied(parent) = one.transform {
            is_parent[parent] = true;
        }
    }
    let mut firsts = HashMap::new();
    for (at, one) in parameters.iter_mut().enumerate() {
        if one.transform.is_adjustable() && !is_parent[at] {
            let first = *firsts.entry(one.group.clone()).or_insert(at);
            one.transform = if first == at { one.transform } else { Transform::Tied(first) };
        }
    }
}

pub struct Writer<'a> {
    parameters: &'a [Parameter],
    priors: &'a [Option<Prior>],
    draft: &'a mut Draft,
    namer: Namer,
    /// For each adjustable parameter that has its table, an expression for its value in PEST's units.
    references: HashMap<usize, String>,
}

impl<'a> Writer<'a> {
    pub fn new(control: &'a Control, priors: &'a [Option<Prior>], draft: &'a mut Draft) -> Self {
        let (parameters, mut namer) = (&control.parameters[..], Namer::default());
        parameters.iter().for_each(|one| drop(namer.claim(&one.name)));
        Self { parameters, priors, draft, namer, references: HashMap::new() }
    }

    pub fn adjustable(&mut self, covariance: &Covariance) -> Result<(), Error> {
        let parameters = self.parameters;
        let priors = self.priors.iter().enumerate().filter_map(|(at, prior)| Some((at, (*prior)?)));
        let groups = largest(priors.clone().map(|(at, _)| parameters[at].group.as_str()));
        let all = priors.clone().map(|(at, _)| parameters[at].group.as_str());
        let rest = joint_name(all.filter(|group| !groups.contains(group)));
        let keyed = priors.map(|(at, prior)| {
            let first = prior.block.unwrap_or(at);
            let group = parameters[first].group.as_str();
            let (alone, group) = match self.stands_alone(first) {
                true => (Some(first), group),
                false => (None, if groups.contains(group) { group } else { rest }),
            };
            ((group, alone, prior.form == Form::Lognormal, prior.block.is_some()), (at, prior))
        });
        for ((group, _, is_log, is_correlated), members) in gather(keyed) {
            let (indices, priors): (Vec<usize>, Vec<Prior>) = members.into_iter().unzip();
            let names: Vec<_> = indices.iter().map(|&at| self.calibrated_name(at)).collect();
            let numbers =
                |field: fn(&Prior) -> f64| Cells::Numbers(priors.iter().map(field).collect());
            let mut columns = vec![
                (if is_log { "median" } else { "location" }, numbers(|prior| prior.centre)),
                (if is_log { "factor" } else { "scale" }, numbers(Prior::width)),
                ("lower", numbers(|prior| prior.lower)),
                ("upper", numbers(|prior| prior.upper)),
            ];
            if priors.iter().any(|prior| prior.start.is_some()) {
                columns.push(("start", numbers(|prior| prior.start.unwrap_or(prior.centre))));
            }
            let table = self.write_table(group, &indices, names.clone(), columns, |draft| {
                draft.set("prior", quoted(if is_log { "lognormal" } else { "truncated_normal" }));
            });
            if is_correlated {
                self.correlate(&table, &indices, covariance)?;
            }
            for ((&at, name), prior) in indices.iter().zip(&names).zip(&priors) {
                let element = if indices.len() == 1 { String::new() } else { format!("[{name}]") };
                let power = if prior.form == Form::Exponent { "10^" } else { "" };
                self.references.insert(at, format!("{power}{}{element}", mention(&table)));
            }
        }
        Ok(())
    }

    /// The parameters that are fixed, tied or scaled, with the values that the model gets.
    pub fn dependent(&mut self, notes: &mut Notes) {
        let kinds = self.parameters.iter().enumerate().filter_map(|(at, one)| {
            let kind = match one.transform {
                Transform::Fixed => "fixed",
                Transform::Tied(_) => "tied",
                _ => self.suffix(at).map(|_| "scaled")?,
            };
            Some(((kind, self.stands_alone(at).then_some(at)), at))
        });
        for ((kind, _), indices) in gather(kinds) {
            let members = || indices.iter().map(|&at| &self.parameters[at]);
            let column = if kind == "fixed" {
                let values = members().map(|one| one.value * one.scale + one.offset);
                ("value", Cells::Numbers(values.collect()))
            } else {
                ("expression", Cells::Texts(indices.iter().map(|&at| self.for_model(at)).collect()))
            };
            let names = members().map(|one| one.name.clone()).collect();
            self.write_table(kind, &indices, names, vec![column], |_| {});
        }
        let tied = self.parameters.iter().filter_map(|one| match one.transform {
            Transform::Tied(parent) => Some((one, &self.parameters[parent])),
            _ => None,
        });
        let strays = tied.clone().filter(|(one, parent)| {
            let slack = 1e-6 * one.lower.abs().max(one.upper.abs());
            let reach = [parent.lower, parent.upper].map(|bound| bound * ratio(one, parent));
            reach.iter().any(|end| !(one.lower - slack..=one.upper + slack).contains(end))
        });
        let what = "tied, and as in PEST++ held only by the bounds of the parent, which are wider";
        notes.remark_on(strays.map(|(one, _)| &one.name), what);
        let unrelated = tied.filter(|(one, parent)| parent.value == 0.0 && one.value != 0.0);
        let what = "tied to a parameter that starts at 0, and so as in PEST++ equal to it";
        notes.remark_on(unrelated.map(|(one, _)| &one.name), what);
    }

    /// Adds the sum of each equation as a computed vector, and gives its name.
    pub fn sums(&mut self, equations: &[&Equation]) -> String {
        let sum = |equation: &&Equation| {
            let terms = equation.terms.iter().enumerate().map(|(at, term)| {
                let sign = [["", "-"], [" + ", " - "]][at.min(1)][usize::from(term.factor < 0.0)];
                let value = self.in_pest_units(term.parameter);
                let value = if term.is_log { format!("log10({value})") } else { value };
                format!("{sign}{}", times(term.factor.abs(), &value))
            });
            terms.collect()
        };
        let sums = [("expression", Cells::Texts(equations.iter().map(sum).collect()))];
        let lines: Vec<_> = equations.iter().map(|one| one.observed.place.line).collect();
        let table = self.namer.claim("prior_information");
        self.draft.table(&["parameters", &table]);
        self.draft.set_vectors(&table, &lines, &sums);
        table
    }

    /// A scalar under its own name, or a vector named after `group`. Gives the table's name.
    fn write_table(
        &mut self,
        group: &str,
        indices: &[usize],
        mut names: Vec<String>,
        mut columns: Vec<(&str, Cells)>,
        open: impl Fn(&mut Draft),
    ) -> String {
        let table = match names.len() {
            1 => names.remove(0),
            _ => self.namer.claim(&identifier(group)),
        };
        self.draft.table(&["parameters", &table]);
        open(self.draft);
        if names.is_empty() {
            self.draft.set_scalars(&columns);
        } else {
            let lines: Vec<_> = indices.iter().map(|&at| self.parameters[at].place.line).collect();
            columns.insert(0, ("names", Cells::Texts(names)));
            self.draft.set_vectors(&table, &lines, &columns);
        }
        table
    }

    fn correlate(
        &mut self,
        table: &str,
        indices: &[usize],
        covariance: &Covariance,
    ) -> Result<(), Error> {
        let (count, place) = (indices.len(), &self.parameters[indices[0]].place);
        if count > MOST_CORRELATED {
            return Err(place.error(format!(
                "`parcov` correlates {count} parameters from here on, and the limit is {MOST_CORRELATED}. Import without it, and give them a `kernel` or `modes`"
            )));
        }
        let sds: Vec<_> = indices.iter().map(|&at| covariance.sd(at).unwrap_or(1.0)).collect();
        let entry = |row: usize, column: usize| {
            let entry = covariance.entries.get(&(indices[row], indices[column]));
            if row == column { 1.0 } else { entry.unwrap_or(&0.0) / sds[row] / sds[column] }
        };
        // The lower triangle stands for both, which may differ in their last digits.
        let rows = (0..count).flat_map(|a| (0..count).map(move |b| (a.max(b), a.min(b))));
        let mut bytes = Vec::new();
        npy::write(&mut bytes, [count; 2], rows.map(|(row, column)| entry(row, column)))
            .map_err(|error| place.error(error.to_string()))?;
        let file = self.draft.file(&format!("{table}_correlation"), "npy", bytes);
        self.draft.set("covariance", format!("{{ file = {} }}", quoted(&file)));
        Ok(())
    }

    /// `names` may not hold a square bracket, or be taken for an index.
    fn stands_alone(&self, at: usize) -> bool {
        let name = &self.parameters[at].name;
        self.parameters.len() <= MOST_SCALARS
            || name.contains(['[', ']'])
            || name.parse::<usize>().is_ok()
    }

    /// What marks the calibrated value, where the model gets another under the parameter's name.
    fn suffix(&self, at: usize) -> Option<&'static str> {
        let one = &self.parameters[at];
        match self.priors[at]?.form {
            Form::Exponent => Some("log10"),
            _ => (one.scale != 1.0 || one.offset != 0.0).then_some("unscaled"),
        }
    }

    fn calibrated_name(&mut self, at: usize) -> String {
        let name = &self.parameters[at].name;
        self.suffix(at).map_or(name.clone(), |suffix| self.namer.claim(&format!("{name}_{suffix}")))
    }

    /// An expression for its value before scale and offset.
    fn in_pest_units(&self, at: usize) -> String {
        let one = &self.parameters[at];
        match one.transform {
            Transform::Fixed => number(one.value),
            Transform::Tied(parent) => {
                times(ratio(one, &self.parameters[parent]), &self.references[&parent])
            }
            Transform::None | Transform::Log => self.references[&at].clone(),
        }
    }

    fn for_model(&self, at: usize) -> String {
        let Parameter { scale, offset, .. } = self.parameters[at];
        let scaled = times(scale, &self.in_pest_units(at));
        let sign = if offset < 0.0 { '-' } else { '+' };
        if offset == 0.0 { scaled } else { format!("{scaled} {sign} {}", number(offset.abs())) }
    }
}

/// A tied parameter keeps this ratio to its parent.
fn ratio(tied: &Parameter, parent: &Parameter) -> f64 {
    if parent.value == 0.0 { 1.0 } else { tied.value / parent.value }
}

fn times(factor: f64, product: &str) -> String {
    if factor == 1.0 { product.into() } else { format!("{} * {product}", number(factor)) }
}

/// A table's name as an expression writes it.
fn mention(table: &str) -> String {
    let is_plain = identifier(table) == table && !table.starts_with(|c: char| c.is_ascii_digit());
    if is_plain { table.into() } else { format!("`{table}`") }
}
