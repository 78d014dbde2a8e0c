//! The variables that keep numerical libraries from each taking every core.

use crate::Model;
use crate::model::Variables;

const OPENMP: &str = "OMP_NUM_THREADS";
const VARIABLES: [&str; 9] = [
    OPENMP,
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
    "JULIA_NUM_THREADS",
];

/// The thread counts. The user's own are among them, since a job may not inherit kalinv's environment.
///
/// The count is the run's cpus, or 1 for each process of a launcher. It never depends on `jobs`,
/// since a model's rounding may depend on it.
pub(crate) fn thread_variables(model: &Model) -> Variables {
    let own_cores = if model.launcher.is_empty() { model.cpus.unwrap_or(1) } else { 1 };
    // Most of these libraries fall back on OpenMP's count, so a user who set it meant them too.
    let count = model
        .variable(OPENMP)
        .and_then(|value| value.to_str()?.trim().parse::<usize>().ok())
        .unwrap_or(own_cores)
        .max(1);
    VARIABLES
        .into_iter()
        .map(|name| (name, model.variable(name).unwrap_or_else(|| count.to_string().into())))
        .collect()
}
