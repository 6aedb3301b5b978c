//! The first half of a shot: the dataflow, and watching how much it grows.

use std::sync::Arc;

use overground_dataflows::plan::PredicateId;
use overground_dataflows::retention::{Policy, Retention};
use overground_dataflows::rows::Changes;
use overground_dataflows::runtime::{self, Control, Dataflow, Stop, Update};
use parking_lot::Mutex;

use super::job::Growth;

/// An update may cost this many times what building from scratch did, and this many matches more.
/// Past that, joining the old facts with the new is the cause, and a new dataflow is cheaper.
const BUDGET_FACTOR: i64 = 4;
const BUDGET_FLOOR: i64 = 4_000_000;

/// What the dataflow made of a shot.
pub(super) struct Instances {
    pub update: Update,
    pub open_matches: u64,
}

pub(super) struct Grounding {
    dataflow: Dataflow,
    control: Arc<Control>,
    retention: Arc<Mutex<Retention>>,
    may_rebuild: bool,
    /// The standing matches of each meter before the shot at hand; empty before the first.
    standing: Vec<i64>,
}

impl Grounding {
    pub fn start(setup: runtime::Setup, policy: Policy, retention: Arc<Mutex<Retention>>) -> std::io::Result<Self> {
        Ok(Self {
            control: Arc::clone(&setup.control),
            dataflow: Dataflow::start(setup)?,
            retention,
            may_rebuild: matches!(policy, Policy::Auto | Policy::Shots(0)),
            standing: Vec::new(),
        })
    }

    pub fn run(&mut self, facts: Vec<(PredicateId, Changes)>) -> Result<Instances, Stop> {
        self.control.stopped().map_or(Ok(()), Err)?;
        let (matches, horizons) = (self.control.open_matches(), self.retention.lock().horizons());
        let update = self.dataflow.shot(facts, &horizons)?;
        Ok(Instances { update, open_matches: self.control.open_matches() - matches })
    }

    /// Between two shots.
    pub fn tidy(&mut self) {
        self.standing.clear();
        self.standing.extend(self.control.tallies().map(|(.., tally)| tally.standing));
        if self.may_rebuild {
            self.control.set_budget(
                BUDGET_FACTOR * self.standing.iter().map(|standing| standing.abs()).sum::<i64>() + BUDGET_FLOOR,
            );
        }
    }

    pub fn collect_symbols(&mut self) -> Result<(), Stop> {
        self.dataflow.collect_symbols()
    }

    pub fn growth(&self) -> Growth {
        let mut by_statement = std::collections::BTreeMap::new();
        for ((_, statement, tally), before) in
            self.control.tallies().zip(self.standing.iter().chain(std::iter::repeat(&0)))
        {
            statement
                .into_iter()
                .for_each(|statement| *by_statement.entry(statement).or_insert(0) += tally.standing - before);
        }
        let inherited =
            self.retention.lock().retains() || 8 * self.standing.iter().sum::<i64>() >= by_statement.values().sum();
        let statement = by_statement.into_iter().max_by_key(|&(_, growth)| growth).map(|(statement, _)| statement);
        Growth { statement, inherited: inherited && !self.standing.is_empty() }
    }
}
