//! Plans the dataflow: one relation for each view of a predicate that something reads.
//!
//! Invariant: only a settled predicate has the view of its true atoms, and only an open one those of its possible and
//! its certain atoms.

mod bands;
mod chain;
mod delta;
mod events;
mod fusion;
mod order;
mod query;
mod sizes;
mod steps;
mod template;

use chain::{Attribution, Chain};
use events::EventWindows;
pub(crate) use events::event_windows;
use hashbrown::HashMap;
pub(crate) use order::{Move, OnlyEvents, Size};
use overground_dataflows::plan::{
    Finish, Logic, Membership, Output, Plan, PredicateId, Refutation, Relation, RelationId, Retained, Role, Schema,
    Source, Summary, Template, TemplateId,
};
use overground_dataflows::retention::Policy;
use overground_dataflows::values::Value;
pub(crate) use query::{Access, ReadMode, View};
use query::{Mode, Query};

use super::binding::Node;
use super::exact::asks_possibility;
use super::ir::{Lookup, Rule};
use super::{AtomLocation, Lowered};

pub(crate) struct Planned {
    pub plan: Plan,
    pub schema: Schema,
    pub(super) orders: Vec<Explained>,
    pub choices: Choices,
}

/// For `explain`: a rule with the order of its joins.
pub(super) struct Explained {
    pub rule: usize,
    pub order: Vec<Option<Access>>,
    pub is_delta: bool,
}

/// The join order of each rule, and of the rule's second copy that derives certain atoms.
#[derive(Default)]
pub(crate) struct Choices {
    moves: HashMap<(usize, bool), Vec<Move>>,
    /// The estimated rows of all joins in these orders, and in those of the earlier plan.
    pub cost: f64,
    pub earlier_cost: f64,
    pub event_windows: EventWindows,
    /// The rows of all facts.
    rows: f64,
}

impl Choices {
    /// What the plan takes for granted about the facts.
    pub fn assumptions(&self) -> impl Iterator<Item = (PredicateId, OnlyEvents)> {
        self.event_windows.values().map(|window| (window.lookback.predicate, window.events))
    }

    /// Whether a quarter of all facts are in windows of events that an earlier plan does not treat as such.
    pub fn has_new_event_windows(&self, earlier: &Self) -> bool {
        let new = self.event_windows.iter().filter(|(literal, _)| !earlier.event_windows.contains_key(*literal));
        4.0 * new.map(|(_, window)| window.rows).sum::<f64>() > self.rows
    }
}

#[derive(Default)]
struct Relations {
    all: Vec<Relation>,
    known: HashMap<Relation, RelationId>,
}

impl Relations {
    fn add(&mut self, sources: Vec<Source>, finish: Finish) -> RelationId {
        self.all.push(Relation { sources, finish, feedback: false });
        RelationId::at(self.all.len() - 1)
    }

    /// The relation with this definition, which is added only once.
    fn shared(&mut self, sources: Vec<Source>, finish: Finish) -> RelationId {
        *self.known.entry(Relation { sources, finish, feedback: false }).or_insert_with_key(|relation| {
            self.all.push(relation.clone());
            RelationId::at(self.all.len() - 1)
        })
    }
}

struct Planner<'a> {
    program: &'a Lowered,
    policy: Policy,
    sizes: Vec<Size>,
    lookups: HashMap<PredicateId, &'a Lookup>,
    relations: Relations,
    views: HashMap<View, RelationId>,
    undefined: Vec<(View, RelationId)>,
    /// By predicate: what its open rules add to its possible atoms.
    possible: HashMap<PredicateId, Vec<Source>>,
    templates: Vec<Template>,
    outputs: Vec<(RelationId, Output)>,
    orders: Vec<Explained>,
    earlier: Option<&'a Choices>,
    choices: Choices,
}

/// `stated` has the sizes of the facts, by predicate, as far as they are known.
pub(crate) fn plan(
    program: &Lowered,
    policy: Policy,
    (stated, event_windows): (&[Size], EventWindows),
    sites: usize,
    earlier: Option<&Choices>,
) -> Planned {
    let rules = &program.rules;
    let mut planner = Planner {
        program,
        policy,
        sizes: sizes::estimate(program, stated),
        lookups: rules
            .rules
            .iter()
            .flat_map(|rule| &rule.body.lookups)
            .map(|lookup| (lookup.members, lookup))
            .collect(),
        relations: Relations::default(),
        views: HashMap::new(),
        undefined: Vec::new(),
        possible: HashMap::new(),
        templates: Vec::new(),
        outputs: Vec::new(),
        orders: Vec::new(),
        earlier,
        choices: Choices { event_windows, rows: stated.iter().map(|size| size.rows).sum(), ..Choices::default() },
    };
    for (index, rule) in rules.rules.iter().enumerate() {
        if rule.heads.first().is_none_or(|head| !rules[head.predicate].settled) {
            planner.open_rule(index, rule);
        }
    }
    let echoed = planner.add_fact_outputs();
    while let Some((view, id)) = planner.undefined.pop() {
        planner.relations.all[id.index()] = planner.define(view);
    }
    fusion::fuse(&mut planner.relations.all, &planner.outputs);
    let refutation = rules.violated.filter(|&id| rules[id].settled).map(|violated| {
        let settled = planner.views.iter().filter(|(view, _)| matches!(view, View::Settled(_)));
        Refutation { violated, settled: settled.map(|(_, &relation)| relation).collect() }
    });
    let derived = rules.ids().filter(|&id| program.location_of(id) == AtomLocation::SettledLayer);
    let derived = derived.filter_map(|id| Some((id, *planner.views.get(&View::Settled(id))?))).collect();
    let projects = rules.projects();
    Planned {
        plan: Plan { relations: planner.relations.all, outputs: planner.outputs, echoed, derived, sites, refutation },
        schema: Schema { predicates: rules.predicates.clone(), templates: planner.templates, projects },
        orders: planner.orders,
        choices: planner.choices,
    }
}

impl Planner<'_> {
    fn can_be_stated(&self, id: PredicateId) -> bool {
        !self.program.rules[id].is_internal() || id == self.program.stray || self.program.rules.supplied.contains(&id)
    }

    fn facts(&self, id: PredicateId) -> View {
        if self.program.rules[id].settled { View::Settled(id) } else { View::Stated(id) }
    }

    /// Every settled predicate is computed even if nothing reads it, so that a fault in it shows as in clingo. Returns
    /// the predicates whose facts need not pass through the dataflow.
    fn add_fact_outputs(&mut self) -> Vec<PredicateId> {
        let (rules, mut echoed) = (&self.program.rules, Vec::new());
        let mut wanted: Vec<_> = rules
            .ids()
            .map(|id| if rules[id].settled { rules[id].is_listed() } else { self.can_be_stated(id) })
            .collect();
        for (_, pattern) in self.templates.iter().flat_map(|template| &template.body) {
            wanted[pattern.predicate.index()] |= rules[pattern.predicate].settled;
        }
        let windows = self.choices.event_windows.values();
        let unread = Vec::from_iter(windows.filter_map(|window| Some(window.lookback.oldest?.occurs)));
        for id in rules.ids().filter(|id| !unread.contains(id)) {
            // The OPT takes sets, so a bag must pass through the dataflow.
            if self.program.location_of(id) == AtomLocation::SettledLayer
                || (rules.bags.contains(&id) && wanted[id.index()])
            {
                let relation = self.view(View::Settled(id));
                if wanted[id.index()] {
                    self.outputs.push((relation, Output::Facts(id)));
                }
            } else if wanted[id.index()] {
                echoed.push(id);
            }
        }
        echoed
    }

    /// The relation of a view. Its definition is filled in later, as views may depend on each other in a circle.
    fn view(&mut self, view: View) -> RelationId {
        let view = match view {
            View::Retained(id, _) if self.policy == Policy::Shots(0) => self.facts(id),
            other => other,
        };
        *self.views.entry(view).or_insert_with(|| {
            let id = self.relations.add(Vec::new(), Finish::Keep);
            self.undefined.push((view, id));
            id
        })
    }

    fn define(&mut self, view: View) -> Relation {
        let (id, program) = (view.predicate(), self.program);
        match view {
            View::Settled(_) => debug_assert!(program.rules[id].settled),
            View::Possible(_) | View::Certain(_) => debug_assert!(!program.rules[id].settled),
            _ => {}
        }
        let stated = Vec::from_iter(self.can_be_stated(id).then_some(Source::Input(id)));
        let (sources, finish) = match view {
            View::Stated(_) => (stated, Finish::Keep),
            View::Settled(_) if let Some(window) = self.choices.event_windows.get(&id) => window.relation(),
            View::Settled(_) if program.rules.bags.contains(&id) => (stated, Finish::Distinct),
            View::Settled(_) if program.by_head[id.index()].is_empty() => (stated, Finish::Keep),
            View::Retained(_, retained) => {
                (vec![Source::Copy(self.view(self.facts(id)))], Finish::Retain(id, retained))
            }
            View::Summary(_, summary) => self.summary(self.lookups[&id], summary),
            View::Possible(_) => {
                let facts =
                    if program.exact[id.index()] { View::Stated(id) } else { View::Retained(id, Retained::Recent) };
                let stated = stated.first().map(|_| Source::Copy(self.view(facts)));
                (stated.into_iter().chain(self.possible.remove(&id).unwrap_or_default()).collect(), Finish::Distinct)
            }
            View::Settled(_) | View::Certain(_) => {
                let mode = if view == View::Certain(id) { Mode::Certain } else { Mode::Exact };
                let derived: Vec<_> = program.by_head[id.index()]
                    .iter()
                    .filter_map(|&rule| self.normal_rule(rule, mode))
                    .flatten()
                    .collect();
                // Tuples are only summed, so they need no `distinct` where they cannot repeat, or where repeats do not matter.
                let is_tuple = matches!(program.rules[id].role, Role::Member { .. }) && program.rules[id].defined;
                let is_unique = is_tuple
                    && derived.iter().all(|source| source.logic().is_some_and(|logic| !logic.repeats))
                    && self.are_heads_apart(id);
                let is_extremum =
                    self.lookups.get(&id).is_some_and(|it| it.function.is_extremum() && it.domain.is_none());
                let is_set = is_tuple && (is_unique || is_extremum);
                (stated.into_iter().chain(derived).collect(), if is_set { Finish::Keep } else { Finish::Distinct })
            }
        };
        Relation { feedback: finish == Finish::Distinct && !program.rules[id].defined, sources, finish }
    }

    /// Whether no two rules of a predicate give the same atom, as each has a constant of its own in some argument.
    fn are_heads_apart(&self, id: PredicateId) -> bool {
        let (rules, own) = (&self.program.rules, &self.program.by_head[id.index()]);
        let tells_apart = |column: usize| {
            let constants = own.iter().filter_map(|&rule| rules.rules[rule].heads[0].arguments[column].as_value());
            hashbrown::HashSet::<_>::from_iter(constants).len() == own.len()
        };
        own.len() == 1 || (0..rules[id].arity).any(tells_apart)
    }

    fn summary(&mut self, lookup: &Lookup, summary: Summary) -> (Vec<Source>, Finish) {
        let (members, key) = (lookup.members, lookup.key.len());
        let tagged = |view, columns: Vec<usize>, membership: Membership| {
            let width = self.program.rules[View::predicate(view)].arity;
            let mut logic = Logic::projection(width, columns.into_iter().chain([width + 1]));
            logic.registers.extend([Value::PADDING, membership.column()]);
            (view, logic)
        };
        let mut inputs = Vec::new();
        let weighted = || (0..=key).collect();
        match &lookup.domain {
            None => inputs.push(tagged(View::Settled(members), weighted(), Membership::Settled)),
            Some(domain) => {
                let (id, exact) = (domain.predicate, self.program.exact[members.index()]);
                let groups = match (self.program.rules[id].settled, exact) {
                    (true, true) => View::Settled(id),
                    (true, false) => View::Retained(id, Retained::Recent),
                    (false, _) => View::Possible(id),
                };
                let column = |term: &super::ir::Term| {
                    domain.arguments.iter().position(|argument| argument.as_variable() == term.as_variable())
                };
                inputs.push(tagged(
                    groups,
                    lookup.key.iter().filter_map(column).chain([key]).collect(),
                    Membership::Group,
                ));
                inputs.push(tagged(View::Possible(members), weighted(), Membership::Possible));
                if exact {
                    inputs.push(tagged(View::Certain(members), weighted(), Membership::Certain));
                }
            }
        }
        let sources = inputs.into_iter().map(|(view, logic)| Source::Map(self.view(view), logic)).collect();
        (sources, Finish::Aggregate { function: lookup.function, key, summary })
    }

    /// The sources whose rows add up to the matches of a query.
    fn chains(&mut self, rule: usize, query: &Query, output: &[Node], attribution: Attribution) -> Vec<Source> {
        let order::Order { moves, cost, .. } = order::choose(query, &self.sizes);
        let earlier = self
            .earlier
            .and_then(|earlier| earlier.moves.get(&(rule, attribution.quiet)))
            .filter(|earlier| **earlier != moves);
        self.choices.cost += cost;
        self.choices.earlier_cost += earlier.map_or(cost, |earlier| order::following(query, &self.sizes, earlier).cost);
        self.choices.moves.insert((rule, attribution.quiet), moves.clone());
        let rules = &self.program.rules;
        let is_settled = rules.rules[rule].heads.first().is_some_and(|head| rules[head.predicate].settled);
        let back = delta::way_back(query, &self.sizes, &moves).filter(|_| is_settled);
        if !attribution.quiet {
            let access =
                |&next| if let Move::Read(index) = next { Some(Access::clone(&query.accesses[index])) } else { None };
            self.orders.push(Explained { rule, order: moves.iter().map(access).collect(), is_delta: back.is_some() });
        }
        let view = |access: &Access| match access.view {
            // The head of a settled rule is made a set, so the bag that it reads need not be one.
            View::Settled(id) if is_settled && rules.bags.contains(&id) => (self.view(View::Stated(id)), None),
            View::Settled(id) => {
                (self.view(access.view), self.choices.event_windows.get(&id).and_then(|it| it.events.serial))
            }
            other => (self.view(other), None),
        };
        let views: Vec<_> = query.accesses.iter().map(view).collect();
        let mut build = |order| Chain::build(query, order, &views, output, attribution.clone(), &mut self.relations);
        match &back {
            Some(back) => vec![build((&moves, &delta::FORTH)), build((back, &delta::BACK))],
            None => vec![build((&moves, &[]))],
        }
    }

    /// The head atoms of a rule that needs no ground instances.
    fn normal_rule(&mut self, index: usize, mode: Mode) -> Option<Vec<Source>> {
        let rule = &self.program.rules.rules[index];
        let query = Query::new(self.program, rule, mode).filter(|_| rule.is_normal())?;
        Some(self.chains(
            index,
            &query,
            &query.heads[0],
            Attribution { statement: rule.statement, witness: None, quiet: mode == Mode::Certain },
        ))
    }

    fn open_rule(&mut self, index: usize, rule: &Rule) {
        let rules = &self.program.rules;
        let exact = rule.heads.iter().any(|head| self.program.exact[head.predicate.index()]);
        let mode = if exact { Mode::Exact } else { Mode::Overgrounded { prunes: self.policy != Policy::All } };
        let Some(mut query) = Query::new(self.program, rule, mode) else { return };
        if self.program.mostly_ground && !exact && rule.is_ground() {
            query.accesses.clear();
        }
        if asks_possibility(rules, rule) {
            query.body.retain(|&(_, predicate, _)| rules[predicate].settled);
        }
        let (template, columns) = template::of(rule, &query);
        let id = TemplateId::at(self.templates.len());
        let sources = self.chains(
            index,
            &query,
            &columns,
            Attribution { statement: rule.statement, witness: Some((id, columns.clone())), quiet: false },
        );
        let instances = self.relations.add(sources, Finish::Keep);
        for head in &template.heads {
            self.possible
                .entry(head.predicate)
                .or_default()
                .push(Source::Map(instances, template::arguments(head, columns.len())));
        }
        // A domain has no ground rules. Its template only serves to decide whether a fault in it affects the shot.
        if rule.heads.iter().all(|head| !rules.domains.contains(&head.predicate)) {
            self.outputs.push((instances, Output::Instances(id)));
        }
        self.templates.push(template);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::testing::lowered;

    #[test]
    fn rules_that_read_one_view_share_its_relation() {
        let program = lowered("{ a(X) } :- s(X). { b(X) } :- s(X). c(X) :- s(X).");
        let relations = plan(&program, Policy::Auto, (&[], Default::default()), 1, None).plan.relations;
        assert_eq!(relations.iter().filter(|relation| matches!(relation.finish, Finish::Retain(..))).count(), 1);
    }
}
