//! The three kinds of run, behind one call.

use std::ffi::OsString;
use std::sync::Arc;

use super::command;
use super::persistent::Pool;
use super::program::Program;
use super::run::{Context, Turn};
use super::umbridge::Client;
use crate::{Error, Launch, Model, Next};

/// What carries out the runs of one model.
#[derive(Clone)]
pub(super) enum Runner {
    Command(Arc<Program>),
    Persistent(Arc<Pool>),
    UmBridge(Arc<Client>),
}

impl Runner {
    /// `srun` goes before the model's launcher and command.
    pub fn new(model: &Model, srun: &[OsString]) -> Result<Self, Error> {
        let program = |command| Program::new(srun, model, command);
        Ok(match &model.launch {
            Launch::Command(command) => Self::Command(program(command)?.into()),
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

    /// Runs the attempt and reports it. One that kalinv stopped is `Done` with no report.
    pub async fn run(self, context: Context, turn: Turn) -> Result<Next, Error> {
        let context = &context;
        match self {
            Self::Command(program) => {
                let start = move |context: &Context, _| command::start(&program, context);
                let supervise = async |group| Ok(command::supervise(group, context).await);
                context.carry_out(turn, start, supervise).await
            }
            Self::Persistent(pool) => {
                let source = Arc::clone(&pool);
                let start = move |context: &Context, request| Ok((source.start(context)?, request));
                let supervise = |(worker, request)| pool.supervise(worker, request, context);
                context.carry_out(turn, start, supervise).await
            }
            Self::UmBridge(client) => {
                let supervise = |request| client.supervise(request, context);
                context.carry_out(turn, |_, request| Ok(request), supervise).await
            }
        }
    }
}
