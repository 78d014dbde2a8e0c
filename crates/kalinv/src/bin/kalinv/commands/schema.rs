//! `kalinv schema`.

use kalinv_engine::config;
use kalinv_engine::error::Result;

use crate::console;

/// Print the config's JSON Schema, for editors
#[derive(clap::Args)]
#[command(after_help = "\
Example, for editors that use Taplo:
  kalinv schema > kalinv.schema.json
and as the config's first line:
  #:schema ./kalinv.schema.json")]
pub struct Arguments {}

pub fn execute(_: Arguments) -> Result<()> {
    console::print(&format!("{:#}\n", config::schema()))
}
