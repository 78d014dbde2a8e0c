//! Where the runs go, what each takes, and how it is told so.

use std::ffi::OsString;

use super::allocation::{self, Allocation};
use super::gpus::Gpus;
use super::queue::Resources;
use crate::model::{Variables, all_of};
use crate::{Error, Model, Models, launcher};

/// This machine, or all the nodes of a Slurm allocation.
pub(super) struct Site {
    allocation: Option<Allocation>,
    /// In an allocation, Slurm hands them out.
    gpus: Gpus,
    pub capacity: Resources,
}

/// How the runs of one model are started.
#[derive(Default)]
pub(super) struct Placement {
    /// Put before the launcher and the command.
    pub srun: Vec<OsString>,
    /// Set, unless the model's `env` does.
    pub variables: Variables,
    /// Inherited variables whose names begin with one of these are removed first.
    pub removed: Vec<&'static str>,
    pub need: Resources,
    /// The list in which a run is given its places.
    pub gpus: Gpus,
}

impl Site {
    pub fn new(models: &[Models], jobs: Option<usize>, srun: bool) -> Result<Self, Error> {
        if !srun {
            if all_of(models).any(|model| launcher::is_srun(model) && model.gpus.is_some()) {
                return Err(Error::Settings(
                    "under srun it is Slurm that hands out GPUs, so `gpus` needs `srun = true` in \
                     [executor], inside an allocation, or else name = \"slurm\""
                        .into(),
                ));
            }
            let gpus = Gpus::find(models)?;
            let slots = jobs.unwrap_or_else(allocation::local_cores).max(1);
            let capacity = Resources { slots, gpus: gpus.count() };
            return Ok(Self { allocation: None, gpus, capacity });
        }
        let allocation = Allocation::of_this_job(all_of(models).any(|model| model.gpus > Some(0)))?;
        if all_of(models).count() > 1 && all_of(models).any(Model::is_persistent) {
            return Err(Error::Settings(
                "`srun = true` cannot run a persistent model beside a second fidelity, or beside an \
                 experiment that starts its model otherwise: its idle steps would keep the cpus that \
                 the other needs. Remove one of the two settings"
                    .into(),
            ));
        }
        // More would only wait, unless the user's own srun lets steps overlap.
        let most =
            if all_of(models).any(launcher::is_srun) { usize::MAX } else { allocation.cores() };
        let slots = jobs.unwrap_or(allocation.cores()).clamp(1, most);
        let capacity = Resources { slots, gpus: allocation.gpus() };
        Ok(Self { allocation: Some(allocation), gpus: Gpus::default(), capacity })
    }

    pub fn place(&self, model: &Model) -> Result<Placement, Error> {
        self.check_gpus(model)?;
        let mut placement = match &self.allocation {
            Some(allocation) => allocation.step(model, self.capacity.slots)?,
            None => self.on_this_machine(model),
        };
        if placement.need.slots < self.capacity.slots || self.allocation.is_some() {
            placement.variables.extend(launcher::unpinned(model));
        }
        launcher::warn_of_lost_variables(model);
        let inherited = launcher::EXPORT_VARIABLES.into_iter();
        let inherited = inherited.filter(|name| std::env::var_os(name).is_some());
        placement.variables.extend(inherited.map(|name| (name, "ALL".into())));
        Ok(placement)
    }

    fn on_this_machine(&self, model: &Model) -> Placement {
        let need = Resources { slots: model.cpus.unwrap_or(1), gpus: model.gpus.unwrap_or(0) };
        let (variables, gpus) = match model.gpus {
            None => Default::default(),
            Some(0) => (Gpus::hidden(), Gpus::default()),
            Some(_) => (Variables::new(), self.gpus.clone()),
        };
        Placement { need, variables, gpus, ..Placement::default() }
    }

    fn check_gpus(&self, model: &Model) -> Result<(), Error> {
        let (wanted, found) = (model.gpus.unwrap_or(0), self.capacity.gpus);
        if wanted <= found {
            return Ok(());
        }
        Err(Error::Settings(match self.allocation {
            Some(_) => format!(
                "[model] has `gpus = {wanted}`, but this allocation has {found}. Ask Slurm for \
                 them, as with --gres=gpu:{wanted}"
            ),
            None => format!(
                "[model] has `gpus = {wanted}`, but kalinv finds {found}. List the devices in \
                 CUDA_VISIBLE_DEVICES, or in ROCR_VISIBLE_DEVICES for AMD, as in 0,1"
            ),
        }))
    }
}
