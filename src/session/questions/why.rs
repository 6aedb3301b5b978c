//! Explains a shot without answers by its conflict.
//!
//! The conflict is found under all of the shot's facts: first its assumptions and statements, and then their instances.
//! Only then are facts left out, as long as the same conflict remains. Leaving out facts first could find a smaller
//! conflict that the shot does not have, as where a choice has lost all its options.
//!
//! Where the solver has refuted one region, only the instances near that are switched on. The first trial shows whether
//! they are enough.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use overground_dataflows::handoff::Assumption;
use overground_dataflows::plan::StatementId;
use overground_dataflows::values::Value;

use super::instances::{Instance, members};
use super::ranking::Ranking;
use super::trials::{Member, Passes, Ranked, Trials};
use crate::atoms::natural_order;
use crate::compile::Relaxation;
use crate::reply::{BrokenRule, Why};
use crate::session::facts::{Facts, Past, Stated, UndoLog};
use crate::session::supervisor::{Supervisor, TrialEngine, TrialEngines};
use crate::setup::Setup;

/// Fewer facts can make a far harder problem. So a trial gets `TRIAL`, plus `TRIAL_FACTOR` times what the shot took.
const TRIAL: Duration = Duration::from_secs(30);
const TRIAL_FACTOR: u32 = 20;
/// A conflict may have very many instances, and each takes a trial. Together they get this many trials' timeouts.
const TRIALS_FOR_INSTANCES: u32 = 2;
/// The most instances that are given for one rule.
const MOST_INSTANCES: usize = 1000;

/// A shot that has no answer.
pub(in crate::session) struct Refuted<'a> {
    pub setup: &'a Setup,
    pub facts: &'a Facts,
    pub changes: &'a UndoLog,
    pub past: &'a Past,
    pub assumptions: &'a [Assumption],
    /// The values near its conflict, if they are known.
    pub near: Option<&'a [Value]>,
    /// How long refuting the shot took.
    pub took: Duration,
    pub deadline: Option<Instant>,
}

/// The conflict so far. Each step narrows it, and it remains a conflict if a step is cut short.
struct Conflict<'a> {
    assumptions: Vec<Member<'a>>,
    statements: BTreeSet<StatementId>,
    instances: Vec<(StatementId, String)>,
    facts: Vec<Member<'a>>,
}

impl<'a> Refuted<'a> {
    pub fn explain(&self, supervisor: &mut Supervisor, ranking: &mut Ranking) -> Why {
        let mut conflict = Conflict {
            assumptions: (0..self.assumptions.len()).map(Member::Assumption).collect(),
            statements: BTreeSet::new(),
            instances: Vec::new(),
            facts: self.facts.stated().map(|(predicate, row)| Member::Fact(predicate, row)).collect(),
        };
        let is_minimal = self.narrow(&mut conflict, supervisor, ranking) == Some(true);
        if is_minimal {
            ranking.note_conflict(&conflict.facts);
        } else {
            supervisor.engines.stop_late_trial();
        }
        self.describe(conflict, is_minimal)
    }

    fn timeout(&self) -> Duration {
        TRIAL + TRIAL_FACTOR * self.took
    }

    /// The trials start with the values near the conflict, and with no statement, instance or assumption on.
    fn trials<'t>(&'t self, setup: &'t Setup, engine: &'t mut TrialEngine, stated: Stated) -> Trials<'t> {
        let TrialEngine { supervisor, facts } = engine;
        facts.copy_from(self.facts, stated);
        let mut trials = Trials {
            setup,
            supervisor,
            facts,
            past: self.past,
            assumptions: self.assumptions,
            assumed: BTreeSet::new(),
            timeout: self.timeout(),
            deadline: self.deadline,
            is_cut_short: false,
            matches: 0,
            is_guess: false,
        };
        let near = trials.switches().near;
        trials.set(&Vec::from_iter(self.near.unwrap_or_default().chunks(1).map(|row| Member::Fact(near, row))), true);
        trials
    }

    /// Returns whether the conflict is minimal then. `None` if a trial has failed.
    fn narrow(&self, conflict: &mut Conflict<'a>, supervisor: &mut Supervisor, ranking: &Ranking) -> Option<bool> {
        let (is_local, matches) = self.find_statements(conflict, supervisor)?;
        let relaxation = Relaxation { is_local, by_instance: conflict.statements.clone() };
        let TrialEngines { setup, with_all_facts, with_few_facts, .. } =
            supervisor.trial_engines(self.setup, relaxation);
        let mut with_all = self.trials(setup, with_all_facts, Stated::Copied);
        if conflict.facts.is_empty() {
            with_all.deadline = self.deadline_for_instances();
            return find_instances(&mut with_all, conflict, Vec::new()).map(|_| true);
        }
        let facts = self.rank_facts(ranking);
        let mut with_few = Trials { matches, ..self.trials(setup, with_few_facts, Stated::LeftOut) };
        let (few, are_minimal) = self.find_few_facts(&mut with_few, conflict, &facts)?;

        let deadline = self.deadline_for_instances();
        (with_all.deadline, with_few.deadline, with_few.is_cut_short) = (deadline, deadline, false);
        let likely = with_few.list_instances(&conflict.statements)?;
        let instances = find_instances(&mut with_all, conflict, likely)?;
        conflict.facts = find_facts(&mut with_few, conflict, &instances, &facts, few);
        Some(are_minimal && !with_few.is_cut_short)
    }

    /// A conflict is likely to come from a change, so the values of the changed facts count as near it too.
    fn rank_facts(&self, ranking: &Ranking) -> Vec<Ranked<'a>> {
        let (symbols, mut near) = (&self.setup.symbols, self.near.unwrap_or_default().to_vec());
        for changed in [&self.changes.rows, &self.changes.events] {
            changed.for_each(|_, row| symbols.for_each_subterm(row, |value| near.push(value)));
        }
        ranking.rank(&Vec::from_iter(self.facts.stated()), &near, symbols)
    }

    fn deadline_for_instances(&self) -> Option<Instant> {
        self.deadline.into_iter().chain(Instant::now().checked_add(TRIALS_FOR_INSTANCES * self.timeout())).min()
    }

    /// Narrows the assumptions and the statements under all facts. Returns whether the instances near the conflict were
    /// enough, and how many matches all facts have. `None` if it is cut short.
    fn find_statements(&self, conflict: &mut Conflict<'_>, supervisor: &mut Supervisor) -> Option<(bool, i64)> {
        // Only all regions can show that an assumption is needed.
        let mut is_local = self.near.is_some() && self.assumptions.is_empty();
        loop {
            let trial_engines = supervisor.trial_engines(self.setup, Relaxation { is_local, ..Relaxation::default() });
            let mut trials = self.trials(&trial_engines.setup, &mut trial_engines.with_all_facts, Stated::Copied);
            let mut statements = Vec::from_iter(trials.switches().statements.iter().copied().map(Member::Statement));
            trials.set(&statements, true);
            trials.set(&conflict.assumptions, true);
            if is_local && !trials.refute() && !trials.is_cut_short {
                is_local = false;
                continue;
            }
            trials.shrink(&mut conflict.assumptions, Passes::One, Trials::refute);
            trials.shrink(&mut statements, Passes::One, Trials::refute);
            for member in statements {
                if let Member::Statement(statement) = member {
                    conflict.statements.insert(statement);
                }
            }
            return (!trials.is_cut_short).then_some((is_local, trials.matches));
        }
    }

    /// Few facts under which the statements still have no answer, though perhaps because of another conflict, and
    /// whether each of them is needed. Only they are on afterwards. `None` if the shot is cancelled.
    ///
    /// Each fact that is needed takes a trial, and there may be very many. So together they get one trial's timeout, and
    /// leave half of the time until the deadline to the instances.
    fn find_few_facts(
        &self,
        trials: &mut Trials<'_>,
        conflict: &Conflict<'_>,
        all: &[Ranked<'a>],
    ) -> Option<(Vec<Member<'a>>, bool)> {
        let now = Instant::now();
        let half = self.deadline.map(|deadline| now + deadline.saturating_duration_since(now) / 2);
        trials.deadline = half.into_iter().chain(now.checked_add(self.timeout())).min();
        let statements = conflict.statements.iter().copied().map(Member::Statement);
        let rules = Vec::from_iter(statements.chain(conflict.assumptions.iter().copied()));
        trials.set(&rules, true);
        let facts = trials.minimal_facts(all, Trials::refute);
        trials.set(&rules, false);
        let is_past_limit = trials.deadline.is_some_and(|limit| limit <= Instant::now());
        (is_past_limit || !trials.is_cut_short).then_some((facts, !trials.is_cut_short))
    }

    fn describe(&self, conflict: Conflict<'_>, minimal: bool) -> Why {
        let spell = |member: &Member<'_>| match *member {
            Member::Fact(predicate, row) => Some(self.setup.term(predicate, row).to_string()),
            Member::Assumption(position) => {
                let Assumption { predicate, arguments, holds } = &self.assumptions[position];
                Some(format!("{}{}", if *holds { "" } else { "not " }, self.setup.term(*predicate, arguments)))
            }
            Member::Statement(_) | Member::Listing(_) => None,
        };
        let sorted = |mut texts: Vec<String>| {
            texts.sort_unstable_by(|left, right| natural_order(left, right));
            texts.dedup();
            texts
        };
        let rule = |&statement: &StatementId| {
            let (program, own) =
                (&self.setup.checked, conflict.instances.iter().filter(|(other, _)| *other == statement));
            let mut instances = sorted(own.map(|(_, text)| text.clone()).collect());
            let cut = instances.len() > MOST_INSTANCES;
            instances.truncate(MOST_INSTANCES);
            let text = program
                .span_of(statement)
                .map_or("no atom holds together with its classical negation".into(), |span| {
                    program.sources.quote(span)
                });
            BrokenRule { at: program.line_of(statement), text, instances, cut }
        };
        Why {
            facts: sorted(conflict.facts.iter().filter_map(spell).collect()),
            rules: conflict.statements.iter().map(rule).collect(),
            assumptions: conflict.assumptions.iter().filter_map(spell).collect(),
            minimal,
        }
    }
}

/// Narrows a conflict to its instances under all facts. `None` if a trial has failed.
///
/// The `likely` ones are those that few facts give. If they conflict under all facts too, there are few instances to
/// narrow and few facts to show.
fn find_instances<'s>(
    trials: &mut Trials<'s>,
    conflict: &mut Conflict<'_>,
    likely: Vec<Instance<'s>>,
) -> Option<Vec<Instance<'s>>> {
    let are_enough = !likely.is_empty() && trials.refute_with(&[&members(&likely), &conflict.assumptions[..]].concat());
    let candidates = if are_enough { likely } else { trials.list_instances(&conflict.statements)? };
    let mut needed = members(&candidates);
    trials.set(&conflict.assumptions, true);
    trials.set(&needed, true);
    trials.shrink(&mut needed, Passes::One, Trials::refute);
    let mut kept = needed.iter().peekable();
    let instances = candidates.iter().filter(|instance| kept.next_if_eq(&&instance.member()).is_some());
    let instances = Vec::from_iter(instances.cloned());

    trials.set(&conflict.assumptions, false);
    trials.set(&needed, false);
    trials.run()?;
    conflict.instances = trials.spell(&instances)?;
    Some(instances)
}

/// A minimal set of facts under which the instances and assumptions have no answer, and none of those can be left out.
/// Only the `few` facts may be on.
fn find_facts<'a>(
    trials: &mut Trials<'_>,
    conflict: &Conflict<'_>,
    instances: &[Instance<'_>],
    all: &[Ranked<'a>],
    few: Vec<Member<'a>>,
) -> Vec<Member<'a>> {
    let needed = [&members(instances), &conflict.assumptions[..]].concat();
    let is_same_conflict = |trials: &mut Trials<'_>| trials.refute() && trials.test_each(&needed);
    trials.set(&needed, true);
    if is_same_conflict(trials) {
        return few;
    }
    // `is_same_conflict` takes a trial for each instance. It is usually enough that each instance still exists,
    // which one trial shows.
    trials.set(&few, false);
    trials.set_listing(&conflict.statements, true);
    let facts = trials.minimal_facts(all, |trials| trials.refute() && trials.has_listed(instances));
    trials.set_listing(&conflict.statements, false);
    if trials.test_each(&needed) || trials.is_cut_short {
        return facts;
    }
    trials.set(&facts, false);
    trials.minimal_facts(all, is_same_conflict)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Options, Program, Session, Shot};

    #[test]
    fn a_conflict_is_found_that_is_not_near_the_values_given() {
        let program = Program::parse("{ go(X) } = 1 :- job(X). :- go(X), barred(X).").unwrap();
        let mut session = Session::new(&program, Options::new().why(true)).unwrap();
        let reply = session.submit(&Shot::facts("job(1..3). barred(2).")).unwrap();
        let Session { setup, facts, past, supervisor, .. } = &mut session;
        let near = Some(&[Value::count(3)][..]);
        let (changes, took) = (&UndoLog::default(), Duration::ZERO);
        let refuted = Refuted { setup, facts, changes, past, assumptions: &[], near, took, deadline: None };
        let why = refuted.explain(supervisor, &mut Ranking::default());
        assert_eq!((Some(&why), &why.facts[..]), (reply.why(), &["barred(2)", "job(2)"].map(String::from)[..]));
    }
}
