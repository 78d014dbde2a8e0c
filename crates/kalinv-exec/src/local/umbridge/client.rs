//! A run as a call to a UM-Bridge server.

use std::fs;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use kalinv_protocol::{OUTPUT_FILE, Request};
use serde_json::json;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};

use super::http::{Fault, Server, quote};
use super::vectors;
use crate::local::files::{create_logs, file_error};
use crate::local::run::Context;
use crate::local::stop::Interruption;
use crate::{Ending, Error, UmBridge};

/// How long to wait for a server that may be starting, and for one that has answered before.
const WAIT_FOR_START: Duration = Duration::from_secs(2);
const WAIT_FOR_RESTART: Duration = Duration::from_secs(15);
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(200);

/// A kalinv answer, or why there is none.
type Reply = Result<String, Fault>;

pub(in crate::local) struct Client {
    server: Server,
    model: UmBridge,
    /// Known once the server has answered, and its outputs fit the observations.
    input_sizes: OnceLock<Vec<usize>>,
}

impl Client {
    /// The descriptors that each call takes: its socket.
    pub const OPEN_FILES: usize = 1;

    pub fn new(model: UmBridge, timeout: Option<Duration>) -> Result<Self, Error> {
        Ok(Self { server: Server::new(&model.url, timeout)?, model, input_sizes: OnceLock::new() })
    }

    /// Has the server answer the request. Returns nothing if kalinv stopped waiting for a stop.
    pub async fn supervise(
        self: Arc<Self>,
        request: Vec<u8>,
        context: &Context,
    ) -> Result<Option<Ending>, Error> {
        let request =
            serde_json::from_slice(&request).map_err(|error| Error::Host(error.into()))?;
        let reply = match self.call_when_reachable(Arc::new(request), context).await? {
            Ok(reply) => reply,
            Err(interruption) => return interruption.ending(),
        };
        let server = format!("the UM-Bridge server at {}", self.server.shown);
        let answer = match reply {
            Ok(answer) => answer,
            Err(Fault::Model(reason)) => format!("{}\n", json!({ "error": reason })),
            Err(Fault::Broken(reason)) => {
                return Ok(Some(Ending::NotStarted(format!("{server} did not answer: {reason}"))));
            }
            // Failing the runs would bend the answer for something that is no fault of theirs.
            Err(Fault::Unreachable(reason)) => {
                return Err(Error::System(format!(
                    "cannot reach {server}: {reason}. Start it or correct `url`, then run again"
                )));
            }
            Err(Fault::Mismatch(reason)) => {
                return Err(Error::Settings(format!("{server} {reason}")));
            }
        };
        let write = move |context: &Context| {
            let folder = &context.attempt.folder;
            create_logs(folder)?;
            fs::write(folder.join(OUTPUT_FILE), answer).map_err(|error| file_error(folder, &error))
        };
        context.blocking(write).await?;
        Ok(Some(Ending::Finished))
    }

    /// Each try has the whole timeout, so that waiting for a server never fails a run.
    async fn call_when_reachable(
        self: &Arc<Self>,
        request: Arc<Request>,
        context: &Context,
    ) -> Result<Result<Reply, Interruption>, Error> {
        let has_answered = self.input_sizes.get().is_some();
        let limit = Instant::now() + if has_answered { WAIT_FOR_RESTART } else { WAIT_FOR_START };
        loop {
            let (sender, reply) = oneshot::channel();
            let (client, request) = (Arc::clone(self), Arc::clone(&request));
            // A call cannot be cancelled. On a thread of its own it can be left behind, where
            // the runtime would wait for it at exit.
            std::thread::Builder::new()
                .spawn(move || drop(sender.send(client.evaluate(&request))))
                .map_err(|error| {
                    Error::System(format!("cannot start another thread: {error}. Lower --jobs"))
                })?;
            let reply = tokio::select! {
                biased;
                reply = reply => reply,
                interruption = context.interruption() => return Ok(Err(interruption)),
            };
            match reply.unwrap_or_else(|error| Err(Fault::Broken(error.to_string()))) {
                Err(Fault::Unreachable(_)) if context.shared.stop.has_risen() => {
                    return Ok(Err(Interruption::Stopped));
                }
                Err(Fault::Unreachable(_)) if Instant::now() < limit => {
                    sleep(PAUSE_BETWEEN_TRIES).await;
                }
                reply => return Ok(Ok(reply)),
            }
        }
    }

    /// The answer to one request. Blocks.
    fn evaluate(&self, request: &Request) -> Reply {
        let UmBridge { name, config, outputs, .. } = &self.model;
        let sizes = match self.input_sizes.get() {
            Some(sizes) => sizes,
            None => {
                let inputs = self.sizes("InputSizes", "inputSizes")?;
                let given = self.sizes("OutputSizes", "outputSizes")?;
                vectors::check_sizes("gives", &given, "observations", outputs)?;
                self.input_sizes.get_or_init(|| inputs)
            }
        };
        let input = vectors::inputs(request, sizes)?;
        let body = json!({ "name": name, "input": input, "config": config });
        vectors::answer(&self.server.post("Evaluate", &body)?, outputs)
    }

    /// No parameters are involved yet, so no fault here is held against a run.
    fn sizes(&self, route: &str, key: &str) -> Result<Vec<usize>, Fault> {
        let unusable = |reply: &str| {
            Fault::Mismatch(format!("gave no sizes ({reply}). Check `url` and `config`"))
        };
        let body = json!({ "name": self.model.name, "config": self.model.config });
        let reply = self.server.post(route, &body).map_err(|fault| match fault {
            Fault::Model(reason) => unusable(&reason),
            Fault::Broken(reason) => Fault::Unreachable(reason),
            other => other,
        })?;
        serde_json::from_str::<serde_json::Value>(&reply)
            .ok()
            .and_then(|mut fields| serde_json::from_value(fields.get_mut(key)?.take()).ok())
            .ok_or_else(|| unusable(&quote(&reply)))
    }
}
