//! A client for models served over UM-Bridge's HTTP protocol, version 1.0.

mod client;
mod http;
mod vectors;

pub(super) use client::Client;
