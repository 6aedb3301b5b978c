//! What a process other than 0 has done, on its way to the control of process 0.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{MeterId, Tally, WorkerShare};
use crate::plan::SiteId;

/// The work of a process since its last report.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Report {
    pub(super) tallies: Vec<(MeterId, Tally)>,
    pub(super) undefined: BTreeMap<SiteId, i64>,
    /// Each share comes with the index of its worker.
    pub(super) shares: Vec<(usize, WorkerShare)>,
}

impl Report {
    pub(super) fn is_empty(&self) -> bool {
        self.tallies.is_empty() && self.undefined.is_empty() && self.shares.is_empty()
    }
}
