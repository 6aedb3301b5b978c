//! The work of each statement, over all the dataflows that a session has had.

use std::collections::BTreeMap;

use overground_dataflows::control::{Control, Tally};
use overground_dataflows::plan::StatementId;

use crate::compile::Checked;
use crate::reply::RuleCost;

#[derive(Clone, Default)]
pub(super) struct Costs(BTreeMap<StatementId, Tally>);

impl Costs {
    /// Adds the work of a dataflow. Its counts of arranged rows replace those of the dataflow before.
    pub fn add(&mut self, control: &Control) {
        for tally in self.0.values_mut() {
            tally.arranged = 0;
        }
        for (_, statement, tally) in control.tallies() {
            if let Some(statement) = statement {
                *self.0.entry(statement).or_default() += tally;
            }
        }
    }

    /// The cost of each statement, the costliest first, including the work of a `running` dataflow.
    pub fn list(&self, running: Option<&Control>, checked: &Checked) -> Vec<RuleCost> {
        let mut all = self.clone();
        if let Some(control) = running {
            all.add(control);
        }
        let cost = |(statement, tally): (StatementId, Tally)| {
            let (place, text) = checked.describe(statement);
            RuleCost {
                place,
                text,
                matches: tally.matches,
                time: tally.time,
                arranged_rows: tally.arranged.max(0) as u64,
            }
        };
        let mut costs: Vec<_> = all.0.into_iter().map(cost).collect();
        costs.sort_by_key(|cost| std::cmp::Reverse(cost.time));
        costs
    }
}
