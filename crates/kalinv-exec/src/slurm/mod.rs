#![allow(unused_variables)]
use std::sync::Arc;

use tokio::sync::watch;

use crate::{Attempt, Error, Host, Stop};

pub struct Slurm {}

impl Slurm {
    pub(crate) async fn run(
        &mut self,
        attempts: Vec<Attempt>,
        host: Arc<dyn Host>,
        stop: watch::Receiver<Stop>,
    ) -> Result<(), Error> {
        todo!()
    }
}
