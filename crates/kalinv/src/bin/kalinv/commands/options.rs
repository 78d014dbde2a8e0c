//! What several commands take, and the calibration that it leads to.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use kalinv_engine::calibration::{Calibration, Role};
use kalinv_engine::config::{Invocation, Setup};
use kalinv_engine::error::Result;
use kalinv_engine::store::{Folder, Manifest};

/// A config, and the folder of its calibration.
#[derive(clap::Args)]
pub struct Start {
    /// The calibration's TOML file
    config: PathBuf,
    /// The calibration's folder [default: <config stem>.run beside the config]
    #[arg(long, short, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    overrides: Overrides,
}

impl Start {
    /// Makes no folder unless the config is sound and passes `check`.
    pub fn open(self, role: Role, check: impl FnOnce(&Setup) -> Result<()>) -> Result<Calibration> {
        let invocation = self.overrides.on_config(self.config);
        let out = self.out.unwrap_or_else(|| invocation.folder_beside("run"));
        let (setup, fresh) = Setup::load(invocation)?;
        check(&setup)?;
        Calibration::open(setup, fresh, Folder::claim(&out)?, role)
    }
}

/// Changes to the config from the command line.
#[derive(clap::Args, Default)]
pub struct Overrides {
    /// Model runs at once [default: the cores this process may use]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Change a key of the config, as --set stop.max_iterations=50
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl Overrides {
    pub fn on_config(self, config: PathBuf) -> Invocation {
        Invocation { config, overrides: self.set, jobs: self.jobs.map(NonZeroUsize::get) }
    }

    /// On top of what the folder was last run with.
    pub fn on_folder(self, folder: &Folder) -> Result<Invocation> {
        let mut invocation = Manifest::invocation(folder)?;
        let key =
            |assignment: &str| assignment.split('=').next().unwrap_or_default().trim().to_owned();
        invocation
            .overrides
            .retain(|earlier| !self.set.iter().any(|later| key(later) == key(earlier)));
        for assignment in &invocation.overrides {
            tracing::info!("with --set {assignment}, as before");
        }
        invocation.overrides.extend(self.set);
        invocation.jobs = self.jobs.map(NonZeroUsize::get).or(invocation.jobs);
        Ok(invocation)
    }

    /// Takes up the calibration in a folder, with its config as that now stands.
    pub fn reopen(self, path: &Path, role: Role) -> Result<Calibration> {
        let folder = Folder::existing(path)?;
        let (setup, fresh) = Setup::load(self.on_folder(&folder)?)?;
        Calibration::open(setup, fresh, folder, role)
    }
}
