//! The GPUs of this machine, and the variables that show a run its share of them.

use std::ffi::OsString;
use std::process::{Command, Stdio};

use crate::model::{Variables, all_of};
use crate::{Error, Model, Models};

const CUDA: &str = "CUDA_VISIBLE_DEVICES";
const HIP: &str = "HIP_VISIBLE_DEVICES";
const ROCR: &str = "ROCR_VISIBLE_DEVICES";
const LEVEL_ZERO: &str = "ZE_AFFINITY_MASK";

/// For each variable that lists the devices, its items. All lists are equally long.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Gpus(Vec<(&'static str, Vec<String>)>);

impl Gpus {
    /// Those that the models may use. None are looked for unless a model takes some.
    pub fn find(models: &[Models]) -> Result<Self, Error> {
        let mut users = all_of(models).filter(|model| model.gpus.is_some_and(|gpus| gpus > 0));
        let Some(first) = users.next() else { return Ok(Self::default()) };
        let mut gpus = Self::listed_for(first);
        for second in users {
            if Self::listed_for(second) != gpus {
                return Err(Error::Settings(format!(
                    "two fidelities or experiments set `gpus`, but their `env` lists different devices. Set \
                     {CUDA} or its like in [model] alone"
                )));
            }
            if first.is_persistent() || second.is_persistent() {
                return Err(Error::Settings(
                    "a persistent model keeps its GPUs while idle, so another fidelity or experiment cannot \
                     take any. Set `gpus = 0` for one of the two, or remove `persistent`"
                        .into(),
                ));
            }
        }
        if gpus.0.is_empty() {
            gpus.0.push((CUDA, nvidia_devices()));
        }
        if let Some((other, _)) = gpus.0.iter().find(|(_, list)| list.len() != gpus.count()) {
            return Err(Error::Settings(format!(
                "{} and {other} list different numbers of GPUs. Unset the one that does not apply",
                gpus.0[0].0
            )));
        }
        Ok(gpus)
    }

    fn listed_for(model: &Model) -> Self {
        // The numbers in these two count within ROCR's list, which must then stay as it is.
        let is_within_rocr = [CUDA, HIP].iter().any(|name| model.variable(name).is_some());
        let names = [CUDA, HIP, LEVEL_ZERO].into_iter().chain((!is_within_rocr).then_some(ROCR));
        let list = |name| {
            let text = model.variable(name)?;
            let text = text.to_string_lossy();
            // CUDA stops at an item that is no device, and these are the usual ways to say "none".
            let is_device = |item: &&str| !matches!(*item, "" | "-1" | "NoDevFiles");
            let items = text.split(',').map(str::trim).take_while(is_device);
            Some((name, items.map(str::to_owned).collect()))
        };
        Self(names.filter_map(list).collect())
    }

    pub fn count(&self) -> usize {
        self.0.first().map_or(0, |(_, list)| list.len())
    }

    /// What shows a run the devices at these places of the list, and no others.
    pub fn showing(&self, places: &[usize]) -> Variables {
        let narrowed = |(name, list): &(&'static str, Vec<String>)| {
            let items: Vec<_> = places.iter().filter_map(|&at| list.get(at).cloned()).collect();
            (*name, OsString::from(items.join(",")))
        };
        self.0.iter().map(narrowed).collect()
    }

    /// For `gpus = 0`. On AMD's devices, OpenCL and OpenMP programs heed only ROCR's list.
    pub fn hidden() -> Variables {
        [CUDA, HIP, ROCR].into_iter().map(|name| (name, "-1".into())).collect()
    }
}

/// By UUID, since CUDA need not number them as `nvidia-smi` does.
fn nvidia_devices() -> Vec<String> {
    let mut query = Command::new("nvidia-smi");
    query.args(["--query-gpu=uuid", "--format=csv,noheader"]).stdin(Stdio::null());
    let text = query.output().map(|output| output.stdout).unwrap_or_default();
    let text = String::from_utf8_lossy(&text);
    text.lines().map(str::trim).filter(|line| line.starts_with("GPU-")).map(Into::into).collect()
}
