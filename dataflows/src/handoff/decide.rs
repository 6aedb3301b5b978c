//! Decides the atoms of a slice that need no search, as the well-founded semantics does.
//!
//! The result depends on the shot alone, and not on which marks its history left in the OPT.
//!
//! Invariant: once nothing is queued, `pending` of each rule with a head counts its undecided body literals, unless it is dead.

use std::cmp::Ordering;

use hashbrown::HashMap;
use smallvec::{SmallVec, smallvec};

use super::slice::{Given, Local, Slice, head_ids};
use super::unfounded::{NEVER_FIRES, clear_founded, derived_at_once};
use crate::plan::{Aggregate, Certainty, Function, Role, RuleKind, Sign};
use crate::values::{Symbols, Value};

/// Each search for unfounded atoms reads the whole slice. Past this many, the solver does the rest.
const MOST_SEARCHES: usize = 16;

/// How a sum compares to a guard's term.
pub(super) fn compare_sum(sum: i128, term: Value) -> Ordering {
    match term.as_integer() {
        Some(number) => sum.cmp(&number.into()),
        None if term == Value::INFIMUM => Ordering::Greater,
        None => Ordering::Less,
    }
}

struct Queues {
    atoms: Vec<Local>,
    groups: Vec<usize>,
    /// Whether an atom may have only positive loops to derive it.
    may_be_unfounded: bool,
}

impl<'a> Slice<'a> {
    pub fn decide(&mut self, symbols: &Symbols) {
        // Live rules derive their atoms from the facts and the aggregates. Unless one of those is recursive, no atom is
        // unfounded until a rule dies.
        let may_be_unfounded = !self.tailored || self.recursive_aggregates().next().is_some();
        let groups = (0..self.groups.len()).collect();
        let mut queues = Queues { atoms: Vec::new(), groups, may_be_unfounded };
        for atom in 0..self.atoms.len() {
            match self.atoms[atom].given {
                Given::Fixed(truth) | Given::Decided(truth) => self.assign(atom, truth, &mut queues),
                _ => self.check_derivers(atom, &mut queues),
            }
        }
        let without_body: Vec<_> = self.with_heads().filter(|&rule| self.pending(rule) == Some(0)).collect();
        for rule in without_body {
            self.check_body(rule, &mut queues);
        }
        self.propagate(&mut queues, symbols);
        for _ in 0..MOST_SEARCHES {
            if !std::mem::take(&mut queues.may_be_unfounded) {
                break;
            }
            self.falsify_unfounded(&mut queues, symbols);
            self.propagate(&mut queues, symbols);
        }
        debug_assert!(self.with_heads().all(|rule| {
            self.pending(rule).is_none_or(|pending| pending as usize == self.open_body(self.view(rule)).count())
        }));
    }

    fn assign(&mut self, atom: Local, truth: bool, queues: &mut Queues) {
        if self.atoms[atom].truth.is_none() {
            self.atoms[atom].truth = Some(truth);
            queues.atoms.push(atom);
        }
    }

    /// Whether only the slice's rules can make the atom true.
    fn needs_rule(&self, atom: Local) -> bool {
        self.atoms[atom].given == Given::Derived && !self.store.is_aggregate(self.atoms[atom].id)
    }

    fn check_derivers(&mut self, atom: Local, queues: &mut Queues) {
        if self.atoms[atom].derivers == 0 && self.needs_rule(atom) {
            self.assign(atom, false, queues);
        }
    }

    #[inline]
    fn check_body(&mut self, rule: usize, queues: &mut Queues) {
        if self.pending(rule) == Some(0) && self.view(rule).kind == RuleKind::Disjunctive {
            let mut heads = head_ids(self.view(rule));
            if let (Some(head), None) = (heads.next(), heads.next()) {
                self.assign(self.local_of(head), true, queues);
            }
        }
    }

    fn kill(&mut self, rule: usize, queues: &mut Queues) {
        if self.pending(rule).is_none() {
            return;
        }
        self.set_pending(rule, None);
        for head in head_ids(self.view(rule)) {
            let head = self.local_of(head);
            self.atoms[head].derivers -= 1;
            self.check_derivers(head, queues);
            queues.may_be_unfounded |= self.atoms[head].truth.is_none();
        }
    }

    fn propagate(&mut self, queues: &mut Queues, symbols: &Symbols) {
        loop {
            while let Some(atom) = queues.atoms.pop() {
                self.propagate_atom(atom, queues);
            }
            let Some(group) = queues.groups.pop() else { return };
            self.groups[group].queued = false;
            self.decide_aggregates(group, queues, symbols);
        }
    }

    /// Draws the conclusions from an atom that has just been decided.
    fn propagate_atom(&mut self, atom: Local, queues: &mut Queues) {
        let truth = self.atoms[atom].truth == Some(true);
        if self.atoms[atom].in_body {
            for position in 0..self.readers().of(atom).len() {
                let (rule, sign) = self.readers().of(atom)[position];
                let rule = rule as usize;
                if sign.holds(truth) {
                    self.set_pending(rule, self.pending(rule).map(|pending| pending - 1));
                    self.check_body(rule, queues);
                } else {
                    self.kill(rule, queues);
                }
            }
        }
        if truth {
            let satisfied: SmallVec<[_; 4]> = self.derivers(atom).collect();
            for rule in satisfied {
                self.kill(rule, queues);
            }
        }
        if let Some(group) = self.atoms[atom].group.map(|group| group as usize)
            && !self.store.is_aggregate(self.atoms[atom].id)
            && !std::mem::replace(&mut self.groups[group].queued, true)
        {
            queues.groups.push(group);
        }
    }

    /// The specification of an aggregate atom, and the terms of its guards.
    pub fn aggregate(&self, atom: Local) -> Option<(&'a Aggregate, &'a [Value])> {
        let (Role::Aggregate(aggregate), arguments) = (&self.predicate(atom).role, self.arguments(atom)) else {
            return None;
        };
        Some((aggregate, &arguments[arguments.len() - aggregate.guards.len()..]))
    }

    fn recursive_aggregates(&self) -> impl Iterator<Item = Local> {
        let all = self.groups.iter().flat_map(|group| &group.aggregates).copied();
        all.filter(|&atom| self.aggregate(atom).is_some_and(|(aggregate, _)| aggregate.recursive.is_some()))
    }

    /// Each member of a group that is not false, with the first term of its tuple.
    pub fn members(&self, group: usize) -> impl Iterator<Item = (Local, Value)> {
        self.groups[group].members.iter().filter(|&&member| self.atoms[member].truth != Some(false)).map(|&member| {
            let key = if let Role::Member { key } = self.predicate(member).role { key } else { 0 };
            (member, self.arguments(member).get(key).copied().unwrap_or(Value::PADDING))
        })
    }

    /// Each instance of a conditional literal whose condition is not false: the member for that, and the one
    /// for its literal unless that is false.
    pub fn implications(&self, group: usize) -> Vec<(Local, Option<Local>)> {
        let instance = |member: Local| {
            let key = if let Role::Member { key } = self.predicate(member).role { key } else { 0 };
            &self.arguments(member)[key + 1..]
        };
        let of_weight = |wanted| self.members(group).filter(move |&(_, weight)| weight == Value::count(wanted));
        let literals: HashMap<_, _> = of_weight(1).map(|(member, _)| (instance(member), member)).collect();
        of_weight(-1).map(|(condition, _)| (condition, literals.get(instance(condition)).copied())).collect()
    }

    fn judge_conditional(&self, group: usize, is_possible: impl Fn(Local) -> bool) -> Certainty {
        let is_true = |member: Local| self.atoms[member].truth.is_some();
        let implications = self.implications(group);
        if implications.iter().any(|&(condition, literal)| is_true(condition) && !literal.is_some_and(&is_possible)) {
            return Certainty::Never;
        }
        let holds = implications.iter().all(|&(_, literal)| literal.is_some_and(is_true));
        if holds { Certainty::Always } else { Certainty::Maybe }
    }

    fn decide_aggregates(&mut self, group: usize, queues: &mut Queues, symbols: &Symbols) {
        for (atom, certainty) in self.judge_aggregates(group, |_| true, symbols) {
            if certainty != Certainty::Maybe {
                self.assign(atom, certainty == Certainty::Always, queues);
            }
        }
    }

    /// Whether each aggregate of a group holds, if only those of its undecided members can be true that are possible.
    fn judge_aggregates(
        &self,
        group: usize,
        is_possible: impl Fn(Local) -> bool,
        symbols: &Symbols,
    ) -> SmallVec<[(Local, Certainty); 4]> {
        let aggregates = &self.groups[group].aggregates;
        let Some((&Aggregate { function, is_conditional, .. }, _)) =
            aggregates.first().and_then(|&atom| self.aggregate(atom))
        else {
            return SmallVec::new();
        };
        if is_conditional {
            return smallvec![(aggregates[0], self.judge_conditional(group, is_possible))];
        }
        let (mut sums, mut terms) = ([0_i128; 2], [function.neutral(); 2]);
        for (member, first) in self.members(group).filter(|&(member, _)| is_possible(member)) {
            let weight = function.weight(first);
            // An undecided member moves one of the two bounds, and a true one moves both.
            let outwards = if function.is_extremum() { function == Function::Max } else { weight > 0 };
            for bound in (0..2).filter(|&bound| (bound == 1) == outwards || self.atoms[member].truth.is_some()) {
                sums[bound] += i128::from(weight);
                if function.is_extremum()
                    && first != Value::PADDING
                    && symbols.compare(first, terms[bound]).is_gt() == outwards
                {
                    terms[bound] = first;
                }
            }
        }
        let order = |bound: usize, term| {
            if function.is_extremum() { symbols.compare(terms[bound], term) } else { compare_sum(sums[bound], term) }
        };
        let judge = |&atom: &Local| {
            let (aggregate, guards) = self.aggregate(atom)?;
            let guards = aggregate.guards.iter().zip(guards);
            Some((atom, Certainty::of(guards.map(|(&comparison, &term)| (comparison, order(0, term), order(1, term))))))
        };
        aggregates.iter().filter_map(judge).collect()
    }

    /// Makes false the undecided atoms that only positive loops derive. An aggregate is founded once its founded members
    /// may make it true.
    fn falsify_unfounded(&mut self, queues: &mut Queues, symbols: &Symbols) {
        let is_in_doubt = |atom: Local| self.atoms[atom].truth.is_none() && self.needs_rule(atom);
        let mut unfounded: Vec<_> = (0..self.atoms.len()).map(is_in_doubt).collect();
        for atom in self.recursive_aggregates() {
            unfounded[atom] = self.atoms[atom].truth.is_none();
        }
        let mut missing = vec![NEVER_FIRES; self.rule_count()];
        for rule in self.with_heads().filter(|&rule| self.pending(rule).is_some()) {
            let is_missing = |&(atom, sign): &(Local, Sign)| sign == Sign::Positive && unfounded[atom];
            missing[rule] = self.body(self.view(rule)).filter(is_missing).count() as i32;
        }
        let (readers, heads) = (self.readers(), |rule| self.heads(self.view(rule)));
        let mut founded = derived_at_once(&missing, heads);
        let mut groups = Vec::from_iter(0..self.groups.len());
        while !(founded.is_empty() && groups.is_empty()) {
            let positive_readers = |atom: Local| {
                groups.extend(self.atoms[atom].group.filter(|_| self.needs_rule(atom)).map(|group| group as usize));
                let positive = readers.of(atom).iter().filter(|&&(_, sign)| sign == Sign::Positive);
                positive.map(|&(rule, _)| (rule as usize, 1))
            };
            clear_founded(&mut unfounded, &mut missing, &mut founded, heads, positive_readers);
            groups.sort_unstable();
            groups.dedup();
            for group in groups.drain(..) {
                if self.groups[group].aggregates.iter().any(|&atom| unfounded[atom]) {
                    let judged = self.judge_aggregates(group, |member| !unfounded[member], symbols);
                    founded.extend(judged.iter().filter(|it| it.1 != Certainty::Never).map(|&(atom, _)| atom));
                }
            }
        }
        for atom in (0..self.atoms.len()).filter(|&atom| unfounded[atom]) {
            if self.needs_rule(atom) {
                self.assign(atom, false, queues);
            }
        }
    }
}
