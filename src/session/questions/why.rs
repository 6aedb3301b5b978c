//! Explains a shot without answers by its conflict.
//!
//! The conflict is found under all of the shot's facts: first its assumptions and statements, and then their instances.
//! Only then are facts left out, as long as the same conflict remains. Leaving out facts first could find a smaller
//! conflict that the shot does not have, as where a choice has lost all its options.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use overground_dataflows::handoff::Assumption;
use overground_dataflows::plan::StatementId;
use overground_dataflows::values::Value;

use super::trials::{Member, Passes, Trials};
use crate::atoms::natural_order;
use crate::compile::{InstanceSwitches, Relaxation, Switches};
use crate::reasons::{AnswerAtoms, ground_instance};
use crate::reply::{BrokenRule, Why};
use crate::session::facts::{Facts, Past};
use crate::session::supervisor::Supervisor;
use crate::setup::Setup;
use crate::syntax::with_deep_stack;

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
    pub past: &'a Past,
    pub assumptions: &'a [Assumption],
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

fn switches(setup: &Setup) -> &Switches {
    setup.lowered.switches.as_ref().expect("the setup is relaxed")
}

impl<'a> Refuted<'a> {
    pub fn explain(&self, supervisor: &mut Supervisor) -> Why {
        let mut conflict = Conflict {
            assumptions: (0..self.assumptions.len()).map(Member::Assumption).collect(),
            statements: BTreeSet::new(),
            instances: Vec::new(),
            facts: self.facts.stated().map(|(predicate, row)| Member::Fact(predicate, row)).collect(),
        };
        let few_facts = self.with_trials(Relaxation::Statements, self.deadline, supervisor, |trials| {
            find_statements(trials, &mut conflict)?;
            self.find_few_facts(trials, &conflict.facts)
        });
        let limit = Instant::now().checked_add(TRIALS_FOR_INSTANCES * self.timeout());
        let deadline = self.deadline.into_iter().chain(limit).min();
        let minimal = few_facts.is_some_and(|(few_facts, are_minimal)| {
            self.with_trials(Relaxation::Instances(conflict.statements.clone()), deadline, supervisor, |trials| {
                let is_narrowed = trials.narrow(&mut conflict, few_facts).is_some();
                is_narrowed && are_minimal && !trials.is_cut_short
            })
        });
        self.describe(conflict, minimal)
    }

    fn timeout(&self) -> Duration {
        TRIAL + TRIAL_FACTOR * self.took
    }

    /// Few facts under which the statements that are on still have no answer, though perhaps because of another
    /// conflict, and whether each of them is needed. `None` if the shot is cancelled.
    ///
    /// Each fact that is needed takes a trial, and there may be very many. So together they get one trial's timeout, and
    /// leave half of the time until the deadline to the instances.
    fn find_few_facts(&self, trials: &mut Trials<'_>, all: &[Member<'a>]) -> Option<(Vec<Member<'a>>, bool)> {
        let (now, mut facts) = (Instant::now(), all.to_vec());
        let half = self.deadline.map(|deadline| now + deadline.saturating_duration_since(now) / 2);
        trials.deadline = half.into_iter().chain(now.checked_add(self.timeout())).min();
        trials.shrink(&mut facts, Passes::UntilNoneGoes, Trials::refute);
        let is_past_limit = trials.deadline.is_some_and(|limit| limit <= Instant::now());
        (is_past_limit || !trials.is_cut_short).then_some((facts, !trials.is_cut_short))
    }

    /// The trials start with the facts of the program and of the past alone, and with every switch off.
    fn with_trials<T>(
        &self,
        relaxation: Relaxation,
        deadline: Option<Instant>,
        supervisor: &mut Supervisor,
        work: impl FnOnce(&mut Trials<'_>) -> T,
    ) -> T {
        let setup = &self.setup.relaxed(relaxation);
        let (facts, assumptions, timeout) = (self.facts.without_stated(setup), self.assumptions, self.timeout());
        supervisor.with_second_engine(|supervisor| {
            work(&mut Trials {
                setup,
                supervisor,
                facts,
                past: self.past,
                assumptions,
                assumed: BTreeSet::new(),
                timeout,
                deadline,
                is_cut_short: false,
            })
        })
    }

    fn describe(&self, conflict: Conflict<'_>, minimal: bool) -> Why {
        let spell = |member: &Member<'_>| match *member {
            Member::Fact(predicate, row) => self.setup.term(predicate, row).to_string(),
            Member::Assumption(position) => {
                let Assumption { predicate, arguments, holds } = &self.assumptions[position];
                format!("{}{}", if *holds { "" } else { "not " }, self.setup.term(*predicate, arguments))
            }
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
            facts: sorted(conflict.facts.iter().map(spell).collect()),
            rules: conflict.statements.iter().map(rule).collect(),
            assumptions: conflict.assumptions.iter().map(spell).collect(),
            minimal,
        }
    }
}

/// Narrows the assumptions and the statements under all facts. `None` if that is cut short.
fn find_statements(trials: &mut Trials<'_>, conflict: &mut Conflict<'_>) -> Option<()> {
    let Switches { predicate, statements, .. } = switches(trials.setup);
    let rows = Vec::from_iter(statements.iter().map(|statement| [Value::count(statement.0.into())]));
    let mut members = Vec::from_iter(rows.iter().map(|row| Member::Fact(*predicate, row)));
    for members in [&members, &conflict.assumptions, &conflict.facts] {
        trials.set(members, true);
    }
    trials.shrink(&mut conflict.assumptions, Passes::One, Trials::refute);
    trials.shrink(&mut members, Passes::One, Trials::refute);
    for member in members {
        if let Member::Fact(_, row) = member {
            conflict.statements.insert(StatementId::at(row[0].to_count() as usize));
        }
    }
    (!trials.is_cut_short).then_some(())
}

/// An instance of a rule: the rule's switches, and the values of its variables.
type Instance<'s> = (&'s InstanceSwitches, Vec<Value>);

fn members<'i>(instances: &'i [Instance<'_>]) -> Vec<Member<'i>> {
    instances.iter().map(|(switches, row)| Member::Fact(switches.applying, row)).collect()
}

impl<'s> Trials<'s> {
    /// Narrows a conflict to its instances, and then to their facts. `None` if a trial has failed.
    fn narrow<'a>(&mut self, conflict: &mut Conflict<'a>, few_facts: Vec<Member<'a>>) -> Option<()> {
        // Try the instances that the few facts give first. If they conflict under all facts too, there are few
        // instances to narrow and few facts to show.
        self.set(&few_facts, true);
        let mut candidates = self.list_instances()?;
        self.set(&conflict.facts, true);
        if !self.refute_with(&candidates, &conflict.assumptions) {
            candidates = self.list_instances()?;
        }
        let mut needed = members(&candidates);
        self.set(&conflict.assumptions, true);
        self.set(&needed, true);
        self.shrink(&mut needed, Passes::One, Trials::refute);
        let mut kept = needed.iter().peekable();
        let instances = candidates
            .iter()
            .filter(|(switches, row)| kept.next_if_eq(&&Member::Fact(switches.applying, row)).is_some());
        let instances = Vec::from_iter(instances.cloned());
        needed.extend(&conflict.assumptions);

        self.set(&needed, false);
        self.run()?;
        conflict.instances = self.spell(&instances)?;
        self.set(&needed, true);
        conflict.facts = self.facts_of(&instances, &needed, &conflict.facts, few_facts);
        Some(())
    }

    /// Runs a trial with these instances and assumptions, which are off before and after. Returns whether it has no
    /// answer.
    fn refute_with(&mut self, instances: &[Instance<'_>], assumptions: &[Member<'_>]) -> bool {
        let members = [&members(instances), assumptions].concat();
        self.set(&members, true);
        let is_refuted = self.refute();
        self.set(&members, false);
        is_refuted
    }

    fn set_listing(&mut self, is_on: bool) {
        self.set(&[Member::Fact(switches(self.setup).predicate, &[Value::ZERO])], is_on);
    }

    /// All instances under the facts that are on. No instance may be on.
    fn list_instances(&mut self) -> Option<Vec<Instance<'s>>> {
        self.set_listing(true);
        self.run()?;
        let (setup, mut instances) = (self.setup, Vec::new());
        let mut possible = self.possible_atoms()?;
        for switches in &switches(setup).instances {
            let start = instances.len();
            possible.find(switches.listed, &vec![None; switches.variables.len()], &mut |row, _| {
                instances.push((switches, row.to_vec()))
            });
            instances[start..].sort_unstable_by(|left, right| setup.symbols.compare_rows(&right.1, &left.1));
        }
        drop(possible);
        self.set_listing(false);
        Some(instances)
    }

    fn spell(&mut self, instances: &[Instance<'_>]) -> Option<Vec<(StatementId, String)>> {
        let setup = self.setup;
        let mut possible = self.possible_atoms()?;
        let mut spell = |(InstanceSwitches { rule, variables, .. }, row): &Instance<'_>| match setup
            .checked
            .span_of(rule.statement)
        {
            Some(_) => ground_instance((&setup.checked, &setup.symbols), &mut possible, rule, (variables, row)),
            // The built-in constraint against `p` with `-p` has no text, and the program need not name either.
            None => {
                let atoms = rule.body.literals.iter().filter_map(|literal| literal.positive());
                format!(
                    ":- {}.",
                    Vec::from_iter(atoms.map(|atom| setup.term(atom.predicate, row).to_string())).join(", ")
                )
            }
        };
        Some(with_deep_stack(|| {
            instances.iter().map(|instance| (instance.0.rule.statement, spell(instance))).collect()
        }))
    }

    /// A minimal set of facts under which the `needed` instances and assumptions have no answer, and none of them can
    /// be left out. `needed` and all facts must be on.
    fn facts_of<'a>(
        &mut self,
        instances: &[Instance<'_>],
        needed: &[Member<'_>],
        all: &[Member<'a>],
        few: Vec<Member<'a>>,
    ) -> Vec<Member<'a>> {
        let is_same_conflict = |trials: &mut Trials<'_>| trials.refute() && trials.test_each(needed);
        self.set(all, false);
        self.set(&few, true);
        if is_same_conflict(self) {
            return few;
        }
        // `is_same_conflict` takes a trial for each instance. It is usually enough that each instance still exists,
        // which one trial shows.
        let mut facts = all.to_vec();
        self.set(all, true);
        self.set_listing(true);
        self.shrink(&mut facts, Passes::UntilNoneGoes, |trials| trials.refute() && all_exist(trials, instances));
        self.set_listing(false);
        if !self.test_each(needed) && !self.is_cut_short {
            facts = all.to_vec();
            self.set(all, true);
            self.shrink(&mut facts, Passes::UntilNoneGoes, is_same_conflict);
        }
        facts
    }
}

/// Whether the last trial has listed all of these.
fn all_exist(trials: &mut Trials<'_>, instances: &[Instance<'_>]) -> bool {
    let Some(mut possible) = trials.possible_atoms() else { return false };
    instances.iter().all(|(switches, row)| {
        let mut exists = false;
        possible.find(switches.listed, &Vec::from_iter(row.iter().copied().map(Some)), &mut |_, _| exists = true);
        exists
    })
}
