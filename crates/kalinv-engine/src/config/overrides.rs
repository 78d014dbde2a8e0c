//! `--set key=value` and `--jobs`.

use kalinv_exec::log;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{Error, Result};

/// Changes to a config from its caller.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    /// Each `key=value`.
    pub assignments: Vec<String>,
    pub jobs: Option<usize>,
}

impl Overrides {
    /// Puts `later` on top, and logs which of the earlier assignments still hold.
    pub fn add(&mut self, later: Self) {
        let key =
            |assignment: &str| assignment.split('=').next().unwrap_or_default().trim().to_owned();
        self.assignments
            .retain(|own| !later.assignments.iter().any(|other| key(other) == key(own)));
        for assignment in &self.assignments {
            log::note(format!("with --set {assignment}, as before"));
        }
        self.assignments.extend(later.assignments);
        self.jobs = later.jobs.or(self.jobs);
    }
}

/// One `--set` as a line of TOML, and the number of parts in its key.
pub fn as_toml(assignment: &str) -> Result<(String, usize)> {
    let refuse = || {
        Error::Input(format!(
            "--set {assignment}: write key=value, as --set stop.max_iterations=50"
        ))
    };
    let (key, value) =
        assignment.split_once('=').filter(|(key, _)| !key.contains('\n')).ok_or_else(refuse)?;
    let (key, value) = (key.trim(), value.trim());
    let probe = format!("{key} = 0");
    let parsed = DeTable::parse(&probe).map_err(|_| refuse())?;
    let tables = std::iter::successors(Some(parsed.get_ref()), |table| {
        table.values().next()?.get_ref().as_table()
    });
    let depth = tables.count();

    // The shell has already eaten the quotes of --set method.name="eki".
    let is_toml = value.starts_with(['[', '{', '"', '\''])
        || DeValue::parse(value).is_ok_and(|parsed| !parsed.get_ref().is_datetime());
    let value = if is_toml { value.to_owned() } else { toml::Value::from(value).to_string() };
    Ok((format!("{key} = {value}"), depth))
}

/// Puts the value of a key of `depth` parts in the place of whatever `base` has there.
pub fn merge<'a>(base: &mut DeTable<'a>, addition: DeTable<'a>, depth: usize) {
    for (key, value) in addition {
        let span = value.span();
        match (base.get_mut(&key).map(Spanned::get_mut), value.into_inner()) {
            (Some(DeValue::Table(existing)), DeValue::Table(inner)) if depth > 1 => {
                merge(existing, inner, depth - 1)
            }
            (_, value) => drop(base.insert(key, Spanned::new(span, value))),
        }
    }
}
