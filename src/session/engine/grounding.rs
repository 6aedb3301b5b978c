//! The first half of a shot: the dataflow up to the OPT, and watching how much it grows.

use std::sync::Arc;

use overground_dataflows::calls::Calls;
use overground_dataflows::control::{Control, Stop};
use overground_dataflows::opt::{Closed, SharedOpt};
use overground_dataflows::retention::{Policy, Retention};
use overground_dataflows::runtime::{self, Dataflow};

use super::job::{Growth, Job, ShotConditions, Task};

/// An update may cost this many times what building from scratch did, and this many matches more.
/// Past that, joining the old facts with the new is the cause, and a new dataflow is cheaper.
const BUDGET_FACTOR: i64 = 4;
const BUDGET_FLOOR: i64 = 4_000_000;

/// To forget a ground rule costs about three times what making it did. So a new dataflow is also cheaper
/// once a shot has retracted this share of the standing matches, and this many.
const RETRACTED_SHARE: i64 = 4;
const RETRACTED_FLOOR: i64 = 100_000;

/// What the dataflow made of a shot.
pub(super) struct Instances {
    pub closed: Closed,
    pub open_matches: u64,
    pub conditions: ShotConditions,
}

pub(super) struct Grounding {
    pub dataflow: Dataflow,
    control: Arc<Control>,
    retention: Retention,
    may_rebuild: bool,
    /// The standing matches before the shot at hand, unless that is the first.
    standing: Option<i64>,
}

impl Grounding {
    pub fn start(setup: runtime::Setup, opt: SharedOpt, policy: Policy) -> std::io::Result<Self> {
        Ok(Self {
            control: Arc::clone(&setup.control),
            retention: Retention::new(&setup.plan, policy),
            dataflow: Dataflow::start(setup, opt)?,
            may_rebuild: matches!(policy, Policy::Auto | Policy::Shots(0)),
            standing: None,
        })
    }

    /// It takes the job's facts.
    pub fn run(&mut self, job: &mut Job) -> Result<Instances, Stop> {
        self.control.check()?;
        let standing = self.standing.filter(|_| self.may_rebuild);
        let budget = standing.map_or(i64::MAX, |standing| BUDGET_FACTOR * standing.abs() + BUDGET_FLOOR);
        let budget = job.most_matches.unwrap_or(budget);
        let retractions = standing.filter(|_| job.may_start_over).map(|standing| standing / RETRACTED_SHARE);
        self.control.begin_shot(budget, retractions.map_or(i64::MAX, |most| most.max(RETRACTED_FLOOR)));
        let (matches, horizons) = (self.control.open_matches(), self.retention.horizons(&job.facts));
        let closed =
            self.dataflow.shot(std::mem::take(&mut job.facts), horizons, matches!(job.task, Task::Write(_)))?;
        let open_matches = self.control.open_matches() - matches;
        self.retention.observe(&closed, open_matches);
        self.calls().end_shot(job.conditions.is_try);
        let mut conditions = job.conditions.clone();
        conditions.is_met &= self.dataflow.meets(&conditions.settled)?;
        Ok(Instances { closed, open_matches, conditions })
    }

    pub fn calls(&self) -> &Calls {
        &self.control.calls
    }

    /// Between two shots.
    pub fn tidy(&mut self) {
        self.standing = Some(self.control.net_matches());
        self.dataflow.tidy();
    }

    pub fn growth(&self) -> Growth {
        let mut by_statement = std::collections::BTreeMap::new();
        for (statement, growth) in self.control.growth() {
            *by_statement.entry(statement).or_insert(0) += growth;
        }
        let inherited = self
            .standing
            .is_some_and(|standing| self.retention.retains() || 8 * standing >= by_statement.values().sum());
        let statement = by_statement.into_iter().max_by_key(|&(_, growth)| growth).map(|(statement, _)| statement);
        if inherited { Growth::Inherited } else { statement.map_or(Growth::Unknown, Growth::Statement) }
    }
}
