//! Explains a shot without answers, by leaving out first facts and then rules for as long as it stays so.
//!
//! Each trial is a shot of a second engine, whose program has a switch on each constraint.

use std::time::{Duration, Instant};

use overground_dataflows::plan::{PredicateId, StatementId};
use overground_dataflows::values::Value;

use crate::atoms::natural_order;
use crate::reply::{BrokenRule, Outcome, Why};
use crate::session::engine::Task;
use crate::session::facts::Facts;
use crate::session::supervisor::{Attempt, Overlap, Supervisor};
use crate::setup::Setup;

/// Fewer facts can make a far harder problem. A trial gets this long, and some times what the shot took.
const TRIAL: Duration = Duration::from_secs(30);
const TRIAL_FACTOR: u32 = 20;

type Fact<'a> = (PredicateId, &'a [Value]);

struct Trials<'a> {
    setup: &'a Setup,
    supervisor: &'a mut Supervisor,
    facts: Facts,
    patience: Duration,
    deadline: Option<Instant>,
    is_cut_short: bool,
}

impl Trials<'_> {
    fn set(&mut self, facts: &[Fact<'_>], holds: bool) {
        facts.iter().for_each(|&(predicate, row)| self.facts.fix(predicate, row, holds));
        self.facts.gather();
    }

    fn is_unsatisfiable(&mut self) -> bool {
        let deadline = self.deadline.or_else(|| Instant::now().checked_add(self.patience));
        let mut attempt = Attempt::new(Task::Solve, Overlap::None, deadline, None);
        let product = self.supervisor.see_through(self.setup, &mut self.facts, &mut attempt, |_| false);
        let outcome = product.ok().map(|product| product.reply.outcome);
        self.is_cut_short |= outcome == Some(Outcome::Unknown);
        outcome == Some(Outcome::Unsatisfiable)
    }

    /// Leaves out ever smaller runs of facts. As leaving out one can make another needless, single
    /// facts are tried until none goes.
    fn shrink(&mut self, facts: &mut Vec<Fact<'_>>) {
        let mut run = facts.len();
        while run > 0 && !self.is_cut_short {
            let mut needed = Vec::new();
            for part in facts.chunks(run) {
                if !self.is_cut_short {
                    self.set(part, false);
                    if self.is_unsatisfiable() {
                        continue;
                    }
                    self.set(part, true);
                }
                needed.extend(part);
            }
            run = if run == 1 { usize::from(needed.len() < facts.len()) } else { run.div_ceil(2) };
            *facts = needed;
        }
    }
}

/// The shot `took` so long to be refuted.
pub(in crate::session) fn explain(
    setup: &Setup,
    supervisor: &mut Supervisor,
    facts: &Facts,
    took: Duration,
    deadline: Option<Instant>,
) -> Why {
    let relaxed = setup.relaxed();
    let switches = relaxed.lowered.switches.iter().flat_map(|switches| {
        switches.statements.iter().map(|statement| (switches.predicate, [Value::count(statement.0.into())]))
    });
    let switches: Vec<_> = switches.collect();
    let mut rules: Vec<Fact<'_>> = switches.iter().map(|(predicate, row)| (*predicate, &row[..])).collect();
    let (fixed, mut stated) = facts.split(&relaxed);
    let minimal = supervisor.aside(|supervisor| {
        let mut trials = Trials {
            setup: &relaxed,
            supervisor,
            facts: fixed,
            patience: TRIAL + TRIAL_FACTOR * took,
            deadline,
            is_cut_short: false,
        };
        trials.set(&rules, true);
        trials.set(&stated, true);
        trials.shrink(&mut stated);
        trials.shrink(&mut rules);
        !trials.is_cut_short
    });
    let mut facts: Vec<_> = stated.into_iter().map(|(predicate, row)| setup.term(predicate, row).to_string()).collect();
    facts.sort_unstable_by(|left, right| natural_order(left, right));
    let rules =
        rules.into_iter().map(|(_, row)| describe(setup, StatementId::at(row[0].to_count() as usize))).collect();
    Why { facts, rules, minimal }
}

fn describe(setup: &Setup, statement: StatementId) -> BrokenRule {
    let (place, text) = setup.checked.describe(statement);
    match place.rsplit_once(':') {
        Some((line, _column)) => BrokenRule { at: line.into(), text },
        None => {
            BrokenRule { at: "<built in>".into(), text: "no atom holds together with its classical negation".into() }
        }
    }
}
