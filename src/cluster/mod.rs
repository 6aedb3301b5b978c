//! Several processes that share the settled layer and the joins.
//!
//! Process 0, the `leader`, keeps a control connection to each `peer`. For each dataflow that it
//! builds, it sends the plan there, and all processes connect to each other anew (`mesh`). Every
//! connection starts with a `handshake`.

mod connection;
mod handshake;
mod leader;
mod mesh;
mod peer;

use std::time::Duration;

pub(crate) use leader::Leader;

use crate::error::Error;
use crate::options::Options;
use crate::options::cluster::{Cluster, failure};
use crate::program::Program;

/// Each end of a control connection sends a heartbeat this often, and gives up after this much silence.
const HEARTBEAT: Duration = Duration::from_millis(500);
const SILENCE: Duration = Duration::from_secs(6);

impl Cluster {
    /// Works as `process`, which is not 0, until process 0 ends.
    pub fn serve(&self, process: usize, program: &Program, options: &Options) -> Result<(), Error> {
        if process == 0 {
            return Err(failure("process 0 submits the shots, and does not serve".into()));
        }
        peer::serve(&mesh::Member::listen(self, process, program, options)?, program, options)
    }
}
