//! The `[parameters.NAME]` tables.

use indexmap::IndexMap;
use kalinv_core::{Correlation, Kernel, Parameter, Prior, Problem, Truncation};
use kalinv_protocol::Value;
use nalgebra::DMatrix;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::key::Key;
use super::limits::PARAMETER_VALUES;
use super::loader::Loader;
use super::source::Source;
use crate::error::Result;

/// One parameter. For a vector, each of its numbers may be one for all values or one for each.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ParameterConfig {
    /// The kind of prior. Default normal.
    prior: Option<PriorName>,
    /// The prior mean, in the model's units.
    mean: Option<Source>,
    /// The prior sd, in the model's units.
    sd: Option<Source>,
    /// The model never sees a smaller value.
    lower: Option<Source>,
    /// The model never sees a larger value.
    upper: Option<Source>,
    /// Where the search starts. Required for a flat prior.
    start: Option<Source>,
    /// The width of the first search, in the model's units.
    start_sd: Option<Source>,
    /// In place of `mean`: the mean before the bounds' transform.
    latent_mean: Option<Source>,
    /// In place of `sd`: the sd before the bounds' transform.
    latent_sd: Option<Source>,
    /// Makes it a vector of this many values.
    size: Option<usize>,
    /// Passed to the model as it is, and not calibrated.
    value: Option<Source>,
    /// The prior covariance of a vector.
    covariance: Option<Source>,
    /// The modes of a vector's prior: one row a value, one column a mode scaled by its sd.
    modes: Option<Source>,
    /// The correlation function of a vector, over `coordinates`.
    kernel: Option<KernelName>,
    /// The kernel's length scale.
    length: Option<f64>,
    /// The smoothness of a Matern kernel. Default 1.5.
    smoothness: Option<f64>,
    /// Where each value lies, one a row: for a kernel, and for localization.
    coordinates: Option<Source>,
    /// Keeps this many modes of a correlated prior.
    rank: Option<usize>,
    /// Keeps the fewest modes that hold this share of the variance.
    variance: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum PriorName {
    Normal,
    Lognormal,
    Uniform,
    Loguniform,
    Flat,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum KernelName {
    Exponential,
    Matern,
    SquaredExponential,
}

/// Every parameter's name in the config's order, with the value of each fixed one.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Layout(IndexMap<String, Option<Value>>);

impl Layout {
    /// The parameters of a request for a latent point.
    pub fn values(&self, problem: &Problem, latent: &[f64]) -> IndexMap<String, Value> {
        let mut physical = problem.physical(latent).into_iter();
        let mut calibrated = problem.parameters().iter().map(|parameter| {
            let values: Vec<f64> = physical.by_ref().take(parameter.priors().len()).collect();
            if parameter.is_scalar() { Value::Number(values[0]) } else { Value::Vector(values) }
        });
        self.0
            .iter()
            .filter_map(|(name, fixed)| {
                Some((name.clone(), fixed.clone().or_else(|| calibrated.next())?))
            })
            .collect()
    }

    pub fn fixed(&self) -> IndexMap<String, Value> {
        self.0.iter().filter_map(|(name, fixed)| Some((name.clone(), fixed.clone()?))).collect()
    }
}

pub struct Parameters {
    pub calibrated: Vec<Parameter>,
    /// For each calibrated parameter that has them, one row a value.
    pub coordinates: Vec<Option<DMatrix<f64>>>,
    pub layout: Layout,
}

pub fn resolve(configs: &IndexMap<String, ParameterConfig>, loader: &Loader) -> Result<Parameters> {
    let mut parameters = Parameters {
        calibrated: Vec::new(),
        coordinates: Vec::new(),
        layout: Layout(IndexMap::new()),
    };
    let mut room = PARAMETER_VALUES;
    for (name, config) in configs {
        let table = Table { config, key: Key::new("parameters").join(name), loader };
        let fixed = config.value.as_ref().map(|source| table.fixed(source)).transpose()?;
        if fixed.is_none() {
            let coordinates = config
                .coordinates
                .as_ref()
                .map(|source| loader.matrix(&table.key.join("coordinates"), source))
                .transpose()?;
            let parameter = table.parameter(name, coordinates.as_ref(), room)?;
            room -= parameter.priors().len();
            parameters.calibrated.push(parameter);
            parameters.coordinates.push(coordinates);
        }
        parameters.layout.0.insert(name.clone(), fixed);
    }
    if parameters.calibrated.is_empty() {
        let message =
            "nothing to calibrate. Add a table such as [parameters.k] with mean = 1 and sd = 0.5";
        return Err(loader.error(&Key::new("parameters"), message));
    }
    Ok(parameters)
}

struct Table<'a> {
    config: &'a ParameterConfig,
    key: Key,
    loader: &'a Loader<'a>,
}

impl Table<'_> {
    fn sources(&self) -> impl Iterator<Item = (&'static str, &Source)> {
        let c = self.config;
        [
            ("mean", &c.mean),
            ("sd", &c.sd),
            ("lower", &c.lower),
            ("upper", &c.upper),
            ("start", &c.start),
            ("start_sd", &c.start_sd),
            ("latent_mean", &c.latent_mean),
            ("latent_sd", &c.latent_sd),
        ]
        .into_iter()
        .filter_map(|(name, source)| Some((name, source.as_ref()?)))
    }

    fn refuse<T>(&self, name: &str, message: impl std::fmt::Display) -> Result<T> {
        Err(self.loader.error(&self.key.join(name), message))
    }

    fn fixed(&self, source: &Source) -> Result<Value> {
        if let Some(name) =
            self.sources().map(|(name, _)| name).chain(self.config.prior.map(|_| "prior")).next()
        {
            return self.refuse(
                name,
                "a parameter with a `value` is fixed and has no prior; remove one or the other",
            );
        }
        let numbers = self.loader.numbers(&self.key.join("value"), source)?;
        if !numbers.values.iter().all(|value| value.is_finite()) {
            return self.refuse("value", "must be finite numbers");
        }
        Ok(match (source, &numbers.values[..], self.config.size) {
            (Source::Integer(whole), _, None) => Value::Integer(*whole),
            (_, [number], None) if numbers.shape.is_empty() => Value::Number(*number),
            (_, [number], Some(size)) if size <= PARAMETER_VALUES => {
                Value::Vector(vec![*number; size])
            }
            (_, values, Some(size)) if size != values.len() => {
                return self
                    .refuse("size", format!("is {size}, but `value` has {} numbers", values.len()));
            }
            _ => Value::Vector(numbers.values),
        })
    }

    fn parameter(
        &self,
        name: &str,
        coordinates: Option<&DMatrix<f64>>,
        room: usize,
    ) -> Result<Parameter> {
        let mut lists = IndexMap::new();
        let mut size = self.config.size;
        for (field, source) in self.sources() {
            let numbers = self.loader.numbers(&self.key.join(field), source)?;
            if !numbers.shape.is_empty() {
                size.get_or_insert(numbers.values.len());
            }
            lists.insert(field, numbers.values);
        }
        let correlation = self.correlation(coordinates)?;
        let size = size.or(match &correlation {
            Some(
                Correlation::Covariance(rows)
                | Correlation::Modes(rows)
                | Correlation::Kernel { coordinates: rows, .. },
            ) => Some(rows.nrows()),
            _ => None,
        });
        let count = size.unwrap_or(1);
        if count == 0 || count > room {
            return self.refuse("size", format!("must be at least 1, and all parameters together have a limit of {PARAMETER_VALUES} values"));
        }
        if let Some((field, values)) =
            lists.iter().find(|(_, values)| values.len() != 1 && values.len() != count)
        {
            return self.refuse(
                field,
                format!(
                    "has {} numbers; give one, or one for each of the {count} values",
                    values.len()
                ),
            );
        }
        let prior = |index: usize| {
            self.prior(&|field| lists.get(field).map(|values| values[index % values.len()]))
        };
        let mut priors = if lists.values().all(|values| values.len() == 1) {
            vec![prior(0)?; count]
        } else {
            (0..count).map(prior).collect::<Result<_>>()?
        };
        let truncation = match (self.config.rank, self.config.variance) {
            (Some(_), Some(_)) => {
                return self.refuse("variance", "give `rank` or `variance`, not both");
            }
            (rank, variance) => rank.map(Truncation::Rank).or(variance.map(Truncation::Variance)),
        };
        match (correlation, size) {
            (Some(correlation), _) => Parameter::field(name, priors, correlation, truncation)
                .map_err(|error| self.loader.refusal(&self.key, error)),
            _ if truncation.is_some() => self.refuse(
                "rank",
                "only a correlated prior has modes; add `kernel`, `covariance` or `modes`",
            ),
            (None, Some(_)) => Ok(Parameter::vector(name, priors)),
            (None, None) => Ok(Parameter::scalar(name, priors.remove(0))),
        }
    }

    fn prior(&self, get: &dyn Fn(&str) -> Option<f64>) -> Result<Prior> {
        let kind = self.config.prior.unwrap_or(PriorName::Normal);
        let latent = get("latent_mean").or(get("latent_sd")).is_some();
        let (needed, optional): (&[&str], &[&str]) = match kind {
            PriorName::Normal if latent => (&["latent_mean", "latent_sd"], &["lower", "upper"]),
            PriorName::Normal => (&["mean", "sd"], &["lower", "upper"]),
            PriorName::Lognormal => (&["mean", "sd"], &[]),
            PriorName::Uniform | PriorName::Loguniform => (&["lower", "upper"], &[]),
            PriorName::Flat => (&["start"], &["lower", "upper"]),
        };
        let takes = || {
            format!(
                "a {} prior takes `{}`",
                format!("{kind:?}").to_lowercase(),
                needed.join("` and `")
            )
        };
        let need = |field: &str| {
            get(field).map_or_else(|| self.refuse(field, format!("is missing: {}", takes())), Ok)
        };
        let (first, second) = (need(needed[0])?, need(needed[needed.len() - 1])?);
        if let Some((field, _)) = self.sources().find(|(field, _)| {
            ![needed, optional, &["start", "start_sd"]].iter().any(|keys| keys.contains(field))
        }) {
            return self.refuse(field, format!("has no use here: {}", takes()));
        }
        let (lower, upper) =
            (get("lower").unwrap_or(f64::NEG_INFINITY), get("upper").unwrap_or(f64::INFINITY));
        let started = |prior: Prior| prior.starting_at(get("start"), get("start_sd"));
        match kind {
            PriorName::Normal if latent => {
                Prior::latent_normal(first, second, lower, upper).and_then(started)
            }
            PriorName::Normal => Prior::bounded(first, second, lower, upper).and_then(started),
            PriorName::Lognormal => Prior::lognormal(first, second).and_then(started),
            PriorName::Uniform => Prior::uniform(first, second).and_then(started),
            PriorName::Loguniform => Prior::loguniform(first, second).and_then(started),
            PriorName::Flat => Prior::flat(first, get("start_sd"), lower, upper),
        }
        .map_err(|error| self.loader.refusal(&self.key, error))
    }

    fn correlation(&self, coordinates: Option<&DMatrix<f64>>) -> Result<Option<Correlation>> {
        let matrix = |field, source| self.loader.matrix(&self.key.join(field), source);
        Ok(match (&self.config.covariance, &self.config.modes, self.config.kernel) {
            (None, None, None) => None,
            (Some(source), None, None) => {
                Some(Correlation::Covariance(matrix("covariance", source)?))
            }
            (None, Some(source), None) => Some(Correlation::Modes(matrix("modes", source)?)),
            (None, None, Some(name)) => {
                let (Some(length), Some(coordinates)) = (self.config.length, coordinates) else {
                    return self.refuse("kernel", "a kernel needs `length` and `coordinates`");
                };
                let kernel = match name {
                    KernelName::Exponential => Kernel::Exponential,
                    KernelName::Matern => Kernel::Matern(self.config.smoothness.unwrap_or(1.5)),
                    KernelName::SquaredExponential => Kernel::SquaredExponential,
                };
                Some(Correlation::Kernel { kernel, length, coordinates: coordinates.clone() })
            }
            _ => {
                return self
                    .refuse("covariance", "give only one of `covariance`, `modes` and `kernel`");
            }
        })
    }
}
