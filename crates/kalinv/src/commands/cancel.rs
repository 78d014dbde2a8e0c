//! `kalinv cancel`.

use crate::error::Result;

#[derive(clap::Args)]
pub struct Arguments {}

pub fn execute(_arguments: Arguments) -> Result<()> {
    todo!()
}
