//! A calibration that is ready to run.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::mpsc::{self, Sender};
use std::{panic, thread};

use kalinv_engine::calibration::{self as engine, Conclusion, Control, Role, Switch};
use kalinv_engine::config::{Invocation, Overrides};
use kalinv_engine::error;
use kalinv_engine::event::{Event, Observer};

use crate::canceller::Canceller;
use crate::error::Error;
use crate::outcome::Outcome;

/// As much as a main thread usually has.
const STACK_BYTES: usize = 8 << 20;

/// A config and a folder. Nothing is read or written until it is run.
///
/// If the folder already holds this calibration, running carries on from where that stopped.
#[derive(Debug)]
#[must_use = "a calibration does nothing until it is run"]
pub struct Calibration {
    source: Source,
    folder: PathBuf,
    overrides: Overrides,
    earlier: Option<PathBuf>,
    tests_model: bool,
    switch: Switch,
}

/// Where the config comes from.
#[derive(Debug)]
enum Source {
    Text { toml: String, base: PathBuf },
    File(PathBuf),
    Folder,
}

impl Calibration {
    /// From a config held in memory, whose relative paths start at `base`.
    ///
    /// `folder` keeps the text as `config.toml`, so that every command works on it afterwards.
    pub fn from_toml(
        toml: impl Into<String>,
        base: impl Into<PathBuf>,
        folder: impl Into<PathBuf>,
    ) -> Self {
        Self::new(Source::Text { toml: toml.into(), base: base.into() }, folder.into())
    }

    /// From a config file, as `kalinv run CONFIG --out FOLDER`.
    pub fn from_file(config: impl Into<PathBuf>, folder: impl Into<PathBuf>) -> Self {
        Self::new(Source::File(config.into()), folder.into())
    }

    /// With the config, overrides and jobs that the folder was last run with, as `kalinv resume`.
    pub fn resume(folder: impl Into<PathBuf>) -> Self {
        Self::new(Source::Folder, folder.into())
    }

    fn new(source: Source, folder: PathBuf) -> Self {
        let (overrides, switch) = Default::default();
        Self { source, folder, overrides, earlier: None, tests_model: false, switch }
    }

    /// Changes a key of the config, as `--set` does: `"stop.max_iterations=50"`.
    pub fn set(mut self, assignment: impl Into<String>) -> Self {
        self.overrides.assignments.push(assignment.into());
        self
    }

    /// The model runs at once, as `--jobs`. By default, the cores that this process may use.
    pub fn jobs(mut self, jobs: NonZeroUsize) -> Self {
        self.overrides.jobs = Some(jobs.get());
        self
    }

    /// Begins from the runs and the answer in the folder of an earlier calibration, as `--from`. That
    /// is only read, and is not needed once this one has begun.
    pub fn start_from(mut self, folder: impl Into<PathBuf>) -> Self {
        self.earlier = Some(folder.into());
        self
    }

    /// First makes one of the folder's runs again, as `--test-model`. If the outputs are the same,
    /// any warning of a changed model is lifted. If not, running fails.
    pub fn test_model(mut self) -> Self {
        self.tests_model = true;
        self
    }

    /// A handle that stops this calibration.
    pub fn canceller(&self) -> Canceller {
        Canceller(self.switch.clone())
    }

    /// [`run_with`](Self::run_with), for a caller that wants no events.
    ///
    /// # Errors
    ///
    /// As for `run_with`.
    pub fn run(self) -> Result<Outcome, Error> {
        self.run_with(drop)
    }

    /// Blocks until the calibration ends, and calls `on_event` on this thread meanwhile.
    ///
    /// The work is done on other threads, which do not wait for `on_event`. If that panics, the
    /// runs are killed before the panic goes on. This may be called inside an async runtime, but
    /// belongs where that runtime allows blocking.
    ///
    /// # Errors
    ///
    /// If the calibration could not start, failed or was stopped; [`Error::kind`] tells which.
    pub fn run_with(self, mut on_event: impl FnMut(Event)) -> Result<Outcome, Error> {
        let (sender, events) = mpsc::channel();
        let canceller = self.canceller();
        let ended = thread::scope(|scope| {
            let coordinator = thread::Builder::new()
                .name("kalinv".into())
                .stack_size(STACK_BYTES)
                .spawn_scoped(scope, || self.coordinate(sender))
                .map_err(|error| error::Error::Failed(format!("cannot start a thread: {error}")))?;
            // The scope waits for the coordinator even in a panic, so that must not take hours.
            let _on_panic = OnDrop(|| canceller.kill());
            events.iter().map_while(|event| event).for_each(&mut on_event);
            coordinator.join().unwrap_or_else(|payload| panic::resume_unwind(payload))
        });
        ended.map(Outcome).map_err(Error)
    }

    /// Sends each event, and at last `None`.
    fn coordinate(self, events: Sender<Option<Event>>) -> error::Result<Conclusion> {
        let sender = events.clone();
        let observer = Observer::new(move |event| drop(sender.send(Some(event))));
        let _last = OnDrop(|| drop(events.send(None)));
        observer.listen_to_thread();

        let Self { source, folder, overrides, earlier, tests_model, switch } = self;
        let (role, control) = (Role::Coordinator, Control::new(observer, switch));
        let start = |invocation, control| {
            engine::Calibration::start(invocation, &folder, earlier.as_deref(), role, control)
        };
        let calibration = match source {
            Source::Text { toml, base } => {
                start(Invocation::of_text(toml, base, overrides), control)
            }
            Source::File(config) => start(Invocation::of_file(config, overrides), control),
            Source::Folder if earlier.is_some() => Err(error::Error::Input(
                "a calibration that is resumed has begun already; leave out `start_from`".into(),
            )),
            Source::Folder => engine::Calibration::resume(&folder, overrides, role, control),
        }?;
        if tests_model {
            engine::test_model(&calibration)?;
        }
        engine::calibrate(calibration)
    }
}

struct OnDrop<F: Fn()>(F);

impl<F: Fn()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}
