//! Whether this machine sees a run's outputs as its node left them.
//!
//! A shared file system may show a part of a file, and half of a number is a number too.

use std::fs::File;
use std::path::Path;

use kalinv_protocol::{OUTPUT_FILE, STDOUT_FILE};

use super::record::Sizes;
use crate::Model;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Arrival {
    Whole,
    /// This machine has less of a file than the node had. The text says which.
    Short(String),
    /// A file is absent or has grown since the run ended, so nothing tells when it is whole.
    Unknown,
}

/// The files whose sizes a job records.
pub(super) fn watched(model: &Model) -> impl Iterator<Item = &Path> {
    let outputs = model.outputs.iter().map(AsRef::as_ref);
    [OUTPUT_FILE, STDOUT_FILE].map(Path::new).into_iter().chain(outputs)
}

/// `on_node` is empty for a job of an earlier release.
pub(super) fn arrival(folder: &Path, model: &Model, on_node: &Sizes) -> Arrival {
    let mut arrival = Arrival::Whole;
    for name in watched(model).filter(|_| !on_node.is_empty()) {
        let is_output = model.outputs.iter().any(|output| output == name);
        let is_only_a_log =
            !is_output && name == STDOUT_FILE && on_node.contains_key(Path::new(OUTPUT_FILE));
        // Opening a file makes NFS ask the server for its size.
        let here = File::open(folder.join(name)).and_then(|file| file.metadata());
        let (here, there) = (here.ok().map(|file| file.len()), on_node.get(name).copied());
        if is_output && here.is_none() {
            // Reading will say so. It may be a link to the node's own disk, which no retry mends.
            arrival = Arrival::Unknown;
        } else if here < there && !is_only_a_log {
            let (here, there) = (here.unwrap_or(0), there.unwrap_or(0));
            let name = name.display();
            return Arrival::Short(format!("{name} shows {here} of the {there} bytes written"));
        }
        // A JSON answer shows by itself whether it is whole.
        if here > there && is_output && name != OUTPUT_FILE {
            arrival = Arrival::Unknown;
        }
    }
    arrival
}
