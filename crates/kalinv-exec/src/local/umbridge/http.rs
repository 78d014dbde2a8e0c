//! Calls to the server, and the ways they fail.

use std::io::ErrorKind;
use std::net::IpAddr;
use std::time::Duration;

use serde::Deserialize;
use ureq::Agent;
use ureq::http::Uri;

use crate::Error;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
const LARGEST_REPLY: u64 = 1 << 30;
/// The most characters of an unexpected reply that a message quotes.
const QUOTED: usize = 300;

/// Why a call gave no result.
#[derive(Debug)]
pub(super) enum Fault {
    /// No connection was made, so the model never saw the parameters.
    Unreachable(String),
    /// The connection broke, as when the model takes its server down.
    Broken(String),
    /// The model failed at these parameters.
    Model(String),
    /// The config does not fit the server, so every run would fail.
    Mismatch(String),
}

pub(super) struct Server {
    agent: Agent,
    base: String,
    /// The address without any password in it, for messages.
    pub shown: String,
}

#[derive(Deserialize)]
struct ErrorReply {
    error: ErrorDetail,
}

#[derive(Deserialize)]
struct ErrorDetail {
    #[serde(rename = "type")]
    kind: String,
    message: String,
}

impl Server {
    /// `timeout` bounds a call that the run has already given up on.
    pub fn new(url: &str, timeout: Option<Duration>) -> Result<Self, Error> {
        let uri = url.parse::<Uri>().ok().filter(|uri| uri.scheme_str() == Some("http"));
        let Some((uri, host)) = uri.as_ref().and_then(|uri| Some((uri, uri.host()?))) else {
            return Err(Error::Settings(
                "the UM-Bridge `url` must be plain HTTP, as in \"http://localhost:4242\". Reach \
                 an HTTPS server through a tunnel"
                    .into(),
            ));
        };
        let mut config = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            // A server may close an idle connection just as a run takes it, and fail that run.
            .max_idle_connections(0)
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_global(timeout.map(|limit| limit.saturating_add(Duration::from_secs(1))));
        if is_this_machine(host) {
            config = config.proxy(None);
        }
        let port = uri.port().map(|port| format!(":{port}")).unwrap_or_default();
        Ok(Self {
            agent: config.build().new_agent(),
            base: url.trim_end_matches('/').to_owned(),
            shown: format!("http://{host}{port}{}", uri.path().trim_end_matches('/')),
        })
    }

    /// Posts JSON and returns the reply's text. Blocks.
    pub fn post(&self, route: &str, body: &serde_json::Value) -> Result<String, Fault> {
        let request = self.agent.post(format!("{}/{route}", self.base));
        let mut reply = request.content_type("application/json").send(body.to_string())?;
        let text = reply.body_mut().with_config().limit(LARGEST_REPLY).read_to_string()?;
        let status = reply.status();
        match serde_json::from_str::<ErrorReply>(&text) {
            Ok(ErrorReply { error: ErrorDetail { kind, message } }) => Err(match kind.as_str() {
                "ModelNotFound" | "UnsupportedFeature" => {
                    Fault::Mismatch(format!("says: {message} Check `name`"))
                }
                _ => Fault::Model(format!("{kind}: {message}")),
            }),
            Err(_) if status.is_success() => Ok(text),
            Err(_) => Err(Fault::Model(format!(
                "the server answered /{route} with status {status}: {}",
                quote(&text)
            ))),
        }
    }
}

impl From<ureq::Error> for Fault {
    fn from(error: ureq::Error) -> Self {
        use ErrorKind::{AddrNotAvailable, ConnectionRefused, HostUnreachable, NetworkUnreachable};
        use ureq::Error::{ConnectProxyFailed, ConnectionFailed, HostNotFound, Io, Timeout};
        match error {
            Io(error) => match error.kind() {
                ConnectionRefused | HostUnreachable | NetworkUnreachable | AddrNotAvailable => {
                    Self::Unreachable(error.to_string())
                }
                _ => Self::Broken(error.to_string()),
            },
            HostNotFound
            | ConnectionFailed
            | ConnectProxyFailed(_)
            | Timeout(ureq::Timeout::Connect) => Self::Unreachable(error.to_string()),
            _ => Self::Broken(error.to_string()),
        }
    }
}

/// The start of a reply, on one line.
pub(super) fn quote(reply: &str) -> String {
    let start: String = reply.chars().take(QUOTED).collect();
    start.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// A proxy from the environment would take these names for itself.
fn is_this_machine(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host.eq_ignore_ascii_case("localhost")
        || address.is_ok_and(|address| address.is_loopback() || address.is_unspecified())
}
