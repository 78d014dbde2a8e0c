//! The three kinds of run, behind one call.

use std::sync::Arc;
use std::time::Duration;

use super::command;
use super::group::Group;
use super::persistent::{Pool, Worker};
use super::placement::{Placement, Site};
use super::program::Program;
use super::queue::Resources;
use super::run::Context;
use super::umbridge::Client;
use crate::{Ending, Error, Launch, Model};

/// A model that is ready to run.
pub(super) struct Runnable {
    pub runner: Runner,
    pub timeout: Option<Duration>,
    /// What one run would like.
    pub need: Resources,
}

/// What carries out the runs of one model.
pub(super) enum Runner {
    Command(Program),
    Persistent(Arc<Pool>),
    UmBridge(Arc<Client>),
}

/// A run that has been started, with its request if that is yet to be sent.
pub(super) enum Running {
    Command(Group),
    Persistent(Arc<Pool>, Box<Worker>, Vec<u8>),
    UmBridge(Arc<Client>, Vec<u8>),
    /// It failed to start.
    Over(Ending),
}

impl Runnable {
    pub fn new(model: &Model, site: &Site) -> Result<Self, Error> {
        let placement = site.place(model)?;
        let runner = Runner::new(model, &placement)?;
        Ok(Self { runner, timeout: model.timeout, need: placement.need })
    }
}

impl Runner {
    fn new(model: &Model, placement: &Placement) -> Result<Self, Error> {
        let program = |command| Program::new(placement, model, command);
        Ok(match &model.launch {
            Launch::Command(command) => Self::Command(program(command)?),
            Launch::Persistent(command) => Self::Persistent(Pool::new(program(command)?).into()),
            Launch::UmBridge(server) => {
                Self::UmBridge(Client::new(server.clone(), model.timeout)?.into())
            }
        })
    }

    /// The descriptors that kalinv holds for each run in progress.
    pub fn open_files(&self) -> usize {
        match self {
            Self::Command(_) => 0,
            Self::Persistent(_) => Pool::OPEN_FILES,
            Self::UmBridge(_) => Client::OPEN_FILES,
        }
    }

    /// Starts an attempt whose folder is prepared. Blocks.
    pub fn start(&self, context: &Context, request: Vec<u8>) -> Result<Running, Error> {
        let running = match self {
            Self::Command(program) => command::start(program, context).map(Running::Command),
            Self::Persistent(pool) => pool
                .start(context)
                .map(|worker| Running::Persistent(Arc::clone(pool), worker.into(), request)),
            Self::UmBridge(client) => Ok(Running::UmBridge(Arc::clone(client), request)),
        };
        running.or_else(|error| error.into_ending().map(Running::Over))
    }
}

impl Running {
    /// Blocks for at most `patience`, if the run can end without the runtime.
    pub fn ending_within(&self, patience: Duration) -> Option<Ending> {
        match self {
            Self::Command(group) => group.ending_within(patience),
            _ => None,
        }
    }

    /// Sees the run to its end. Returns nothing if kalinv stopped it.
    pub async fn supervise(self, context: &Context) -> Result<Option<Ending>, Error> {
        match self {
            Self::Command(group) => command::supervise(group, context).await,
            Self::Persistent(pool, worker, request) => {
                pool.supervise(*worker, request, context).await
            }
            Self::UmBridge(client, request) => client.supervise(request, context).await,
            Self::Over(ending) => Ok(Some(ending)),
        }
    }
}
