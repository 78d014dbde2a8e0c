//! What `srun` and `mpirun` must be told, whether they are the launcher or a script calls them.

use std::path::Path;

use crate::model::Variables;
use crate::{Model, log};

/// Where `sbatch --export=NONE` leaves word for `srun` to pass no variable on. The second wins.
pub(crate) const EXPORT_VARIABLES: [&str; 2] = ["SLURM_EXPORT_ENV", "SRUN_EXPORT_ENV"];

/// For each MPI, the variables that turn its pinning off, and their value.
const UNPINNED: [(&[&str], &str); 3] = [
    // Open MPI up to 4, and from 5.
    (&["OMPI_MCA_hwloc_base_binding_policy", "PRTE_MCA_hwloc_default_binding_policy"], "none"),
    (&["I_MPI_PIN"], "0"),
    // MVAPICH2, and MVAPICH from 3.
    (&["MV2_ENABLE_AFFINITY", "MVP_ENABLE_AFFINITY"], "0"),
];

/// Whether a run begins with the user's own `srun`.
pub(crate) fn is_srun(model: &Model) -> bool {
    model.words().next().is_some_and(|word| Path::new(word).ends_with("srun"))
}

/// Whether a word of the launcher holds one of these, in any case.
pub(crate) fn mentions(model: &Model, parts: &[&str]) -> bool {
    let mut words = model.launcher.iter().map(|word| word.to_string_lossy().to_lowercase());
    words.any(|word| parts.iter().any(|part| word.contains(part)))
}

/// An option of `srun` outranks [`EXPORT_VARIABLES`], so all that kalinv can do is say so.
pub(crate) fn warn_of_lost_variables(model: &Model) {
    let words: Vec<_> = model.launcher.iter().map(|word| word.to_string_lossy()).collect();
    let exported = words.iter().enumerate().find_map(|(at, word)| match &**word {
        "--export" => words.get(at + 1).map(|list| &**list),
        word => word.strip_prefix("--export="),
    });
    let is_partial = |list: &&str| !list.split(',').any(|item| item.eq_ignore_ascii_case("ALL"));
    if let Some(list) = exported.filter(is_partial).filter(|_| is_srun(model)) {
        log::warn(format!(
            "with --export={list} in its launcher, the model gets only the variables named there, \
             and not its `env` or thread counts. Write --export=ALL"
        ));
    }
}

/// For a run that shares its machine. Each `mpirun` takes itself to be alone, and pins its ranks to
/// the first cores. The user's own choice of pinning holds.
pub(crate) fn unpinned(model: &Model) -> Variables {
    // Open MPI 5 refuses these without pinning.
    if mentions(model, &[":pe=", "pe-list", "rankfile", "cpu-list", "cpu-set"]) {
        return Variables::new();
    }
    let mut variables = Variables::new();
    for (names, off) in UNPINNED {
        let chosen = names.iter().find_map(|name| model.variable(name));
        for name in names {
            let value = model.variable(name).or_else(|| chosen.clone());
            variables.push((name, value.unwrap_or_else(|| off.into())));
        }
    }
    variables
}

/// For a run in a job step of one task. There `mpirun` would find room for one rank, and try to
/// reach the job's other nodes. These have it treat the step as a machine with `cpus` cores.
pub(crate) fn kept_to_step(cpus: usize) -> Variables {
    let cpus = cpus.to_string();
    let variables = [
        ("OMPI_MCA_ras", "^slurm"),
        ("OMPI_MCA_plm", "^slurm"),
        ("OMPI_MCA_orte_set_default_slots", &cpus),
        ("PRTE_MCA_ras", "^slurm"),
        ("PRTE_MCA_plm", "^slurm"),
        ("PRTE_MCA_prte_set_default_slots", &cpus),
        // MPICH, and Intel MPI.
        ("HYDRA_RMK", "user"),
        ("HYDRA_LAUNCHER", "fork"),
        ("I_MPI_HYDRA_BOOTSTRAP", "fork"),
    ];
    variables.into_iter().map(|(name, value)| (name, value.into())).collect()
}
