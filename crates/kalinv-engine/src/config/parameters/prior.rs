//! Which keys each kind of prior takes.

use indexmap::IndexMap;
use kalinv_core::{Error, Prior};

use super::keys::PriorName;
use super::table::Table;
use crate::error::Result;

/// The numbers under each key: one for all values, or one for each.
pub(super) type Lists = IndexMap<&'static str, Vec<f64>>;

impl Table<'_> {
    /// Whether the prior is a Gaussian given before the bounds' transform.
    pub fn is_latent(&self) -> bool {
        self.kind() == PriorName::Normal
            && (self.config.latent_mean.is_some() || self.config.latent_sd.is_some())
    }

    pub fn kind(&self) -> PriorName {
        self.config.prior.unwrap_or(PriorName::Normal)
    }

    /// The prior of each of `count` values.
    pub fn priors(&self, lists: &Lists, count: usize) -> Result<Vec<Prior>> {
        self.check_keys(lists)?;
        let prior = |index: usize| {
            let get = |field: &str| lists.get(field).map(|list| list[index % list.len()]);
            self.prior(&get)
        };
        if lists.values().all(|list| list.len() == 1) {
            return Ok(vec![prior(0).or_else(|error| self.refuse_prior(error, ""))?; count]);
        }
        let placed = |index| {
            prior(index).or_else(|error| self.refuse_prior(error, &format!("at index {index}, ")))
        };
        (0..count).map(placed).collect()
    }

    fn refuse_prior(&self, error: Error, place: &str) -> Result<Prior> {
        let key = match error {
            Error::Invalid { key: "mean", .. } if self.is_latent() => "latent_mean",
            Error::Invalid { key: "sd", .. } if self.is_latent() => "latent_sd",
            Error::Invalid { key, .. } => key,
            _ => "prior",
        };
        self.refuse(key, format!("{place}{error}"))
    }

    fn check_keys(&self, lists: &Lists) -> Result<()> {
        let (needed, optional): (&[&str], &[&str]) = match self.kind() {
            PriorName::Normal if self.is_latent() => {
                (&["latent_mean", "latent_sd"], &["lower", "upper"])
            }
            PriorName::Normal => (&["mean", "sd"], &["lower", "upper"]),
            PriorName::Lognormal => (&["mean", "sd"], &[]),
            PriorName::Uniform | PriorName::Loguniform => (&["lower", "upper"], &[]),
            PriorName::Flat => (&["start"], &["lower", "upper"]),
        };
        let name = format!("{:?}", self.kind()).to_lowercase();
        let takes = format!("a {name} prior takes `{}`", needed.join("` and `"));
        let bounded = lists.contains_key("lower") || lists.contains_key("upper");
        if let Some(field) = needed.iter().find(|field| !lists.contains_key(*field)) {
            let hint = match self.config.prior {
                None if bounded => ". For bounds alone, write prior = \"uniform\"",
                None if lists.contains_key("start") => {
                    ". For a start alone, write prior = \"flat\""
                }
                _ => "",
            };
            return self.refuse(field, format!("is missing: {takes}{hint}"));
        }
        let known = [needed, optional, &["start", "start_sd"]].concat();
        let Some(field) = lists.keys().find(|field| !known.contains(field)) else { return Ok(()) };
        let hint = if self.kind() == PriorName::Lognormal && bounded {
            ". For other bounds than 0, write prior = \"normal\""
        } else {
            ""
        };
        self.refuse(field, format!("has no use here: {takes}{hint}"))
    }

    fn prior(&self, get: &dyn Fn(&str) -> Option<f64>) -> std::result::Result<Prior, Error> {
        let needed = |field| get(field).unwrap_or(f64::NAN);
        let lower = get("lower").unwrap_or(f64::NEG_INFINITY);
        let upper = get("upper").unwrap_or(f64::INFINITY);
        let prior = match self.kind() {
            PriorName::Normal if self.is_latent() => {
                Prior::latent_normal(needed("latent_mean"), needed("latent_sd"), lower, upper)
            }
            PriorName::Normal => Prior::bounded(needed("mean"), needed("sd"), lower, upper),
            PriorName::Lognormal => Prior::lognormal(needed("mean"), needed("sd")),
            PriorName::Uniform => Prior::uniform(lower, upper),
            PriorName::Loguniform => Prior::loguniform(lower, upper),
            PriorName::Flat => Prior::flat(needed("start"), get("start_sd"), lower, upper),
        };
        prior?.starting_at(get("start"), get("start_sd"))
    }
}
