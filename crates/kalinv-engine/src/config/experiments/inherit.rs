//! Gives each experiment what it inherits from the top of the config, before any table is read.

use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// The keys of which an observation has one.
const NOISE_LEVELS: [&str; 4] = ["sd", "relative_sd", "covariance", "samples"];
/// The keys that hold data, or are about them alone. No datum may count twice.
const DATA: [&str; 3] = ["values", "samples", "shrinkage"];

/// The tables at the top that were only defaults are then removed. Other keys of `[model]` are
/// inherited where it is resolved.
pub fn inherit(tree: &mut DeTable) {
    let top = |name| table(tree, name).cloned().unwrap_or_default();
    let (observations, predictions, model) =
        (top("observations"), top("predictions"), top("model"));
    let has_data = |name: &str| {
        table(&observations, name).is_none_or(|own| DATA.iter().any(|key| own.contains_key(*key)))
    };
    let has_own_run = observations.keys().any(|name| has_data(name.get_ref()));
    let Some(experiments) = table_mut(tree, "experiments").filter(|all| !all.is_empty()) else {
        return;
    };
    let mut used = Vec::new();
    for (name, experiment) in experiments.iter_mut() {
        let DeValue::Table(experiment) = experiment.get_mut() else { continue };
        for (name, own, defaults) in with_defaults(experiment, "observations", &observations) {
            let has_level = NOISE_LEVELS.iter().any(|key| own.contains_key(*key));
            fill(own, defaults, |key| {
                !(DATA.contains(&key) || has_level && NOISE_LEVELS.contains(&key))
            });
            used.push(name);
        }
        for (_, own, defaults) in with_defaults(experiment, "predictions", &predictions) {
            fill(own, defaults, |_| true);
        }
        if !has_own_run && !predictions.is_empty() {
            let key = Spanned::new(name.span(), "predictions".into());
            let empty = Spanned::new(name.span(), DeValue::Table(DeTable::new()));
            if let DeValue::Table(own) = experiment.entry(key).or_insert(empty).get_mut() {
                fill(own, &predictions, |_| true);
            }
        }
        if let Some(own) = table_mut(experiment, "model") {
            add_files(own, &[&model]);
            let high = own.clone();
            if let Some(own) = table_mut(own, "low_fidelity") {
                let low = table(&model, "low_fidelity").cloned().unwrap_or_default();
                add_files(own, &[&low, &high, &model]);
            }
        }
    }
    if let Some(top) = table_mut(tree, "observations") {
        let is_needed = |name: &str| has_data(name) || !used.iter().any(|own| own == name);
        *top =
            std::mem::take(top).into_iter().filter(|(name, _)| is_needed(name.get_ref())).collect();
    }
    if !has_own_run {
        tree.remove("predictions");
    }
}

pub(super) fn table<'t, 'a>(parent: &'t DeTable<'a>, name: &str) -> Option<&'t DeTable<'a>> {
    parent.get(name)?.get_ref().as_table()
}

pub(super) fn table_mut<'t, 'a>(
    parent: &'t mut DeTable<'a>,
    name: &str,
) -> Option<&'t mut DeTable<'a>> {
    if let DeValue::Table(table) = parent.get_mut(name)?.get_mut() { Some(table) } else { None }
}

/// Each of an experiment's tables of this kind that the top has too, with that one.
fn with_defaults<'t, 'a>(
    experiment: &'t mut DeTable<'a>,
    kind: &str,
    top: &'t DeTable<'a>,
) -> Vec<(String, &'t mut DeTable<'a>, &'t DeTable<'a>)> {
    let all = table_mut(experiment, kind).into_iter().flat_map(DeTable::iter_mut);
    let paired = all.filter_map(|(name, own)| match own.get_mut() {
        DeValue::Table(own) => Some((name.get_ref().to_string(), own, table(top, name.get_ref())?)),
        _ => None,
    });
    paired.collect()
}

/// Adds those of the `wanted` keys that it does not set.
fn fill<'a>(own: &mut DeTable<'a>, defaults: &DeTable<'a>, wanted: impl Fn(&str) -> bool) {
    for (key, value) in defaults.iter().filter(|(key, _)| wanted(key.get_ref())) {
        own.entry(key.clone()).or_insert_with(|| value.clone());
    }
}

/// A model's own files come on top of those of the first of `inherited` that lists any, and take
/// the place of those of the same name.
fn add_files<'a>(own: &mut DeTable<'a>, inherited: &[&DeTable<'a>]) {
    let name =
        |path: &Spanned<DeValue>| Some(Path::new(path.get_ref().as_str()?).file_name()?.to_owned());
    for key in ["copy", "link", "templates"] {
        let theirs = inherited.iter().find_map(|table| table.get(key)).map(Spanned::get_ref);
        match (own.get_mut(key).map(Spanned::get_mut), theirs) {
            (Some(DeValue::Table(own)), Some(DeValue::Table(theirs))) => {
                fill(own, theirs, |_| true)
            }
            (Some(DeValue::Array(own)), Some(DeValue::Array(theirs))) => {
                let taken: Vec<_> = own.iter().map(name).collect();
                let others = theirs.iter().filter(|path| !taken.contains(&name(path)));
                others.for_each(|path| own.push(path.clone()));
            }
            _ => {}
        }
    }
}
