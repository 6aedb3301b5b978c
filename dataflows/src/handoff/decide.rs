//! Decides the atoms of a slice that need no search, as the well-founded semantics does.
//!
//! The result depends on the shot alone, and not on which marks its history left in the OPT.

use std::cmp::Ordering;

use super::slice::{Given, Local, Slice};
use crate::plan::{Aggregate, Function, Role, RuleKind, Sign, Verdict};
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

#[derive(Default)]
struct Queues {
    atoms: Vec<Local>,
    groups: Vec<usize>,
}

impl<'a> Slice<'a> {
    pub fn decide(&mut self, symbols: &Symbols) {
        let mut queues = Queues { atoms: Vec::new(), groups: (0..self.groups.len()).collect() };
        for atom in 0..self.atoms.len() {
            match self.atoms[atom].given {
                Given::Fixed(truth) | Given::Decided(truth) => self.assign(atom, truth, &mut queues),
                _ => self.check_derivers(atom, &mut queues),
            }
        }
        (0..self.rules.len()).for_each(|rule| self.check_body(rule, &mut queues));
        for _ in 0..MOST_SEARCHES {
            self.propagate(&mut queues, symbols);
            self.falsify_unfounded(&mut queues);
            if queues.atoms.is_empty() {
                break;
            }
        }
        self.propagate(&mut queues, symbols);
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
        if self.rules[rule].pending == 0 && !self.rules[rule].dead && self.rules[rule].kind == RuleKind::Disjunctive {
            match *self.heads(rule) {
                [] => self.contradiction = true,
                [(head, _)] => self.assign(head as Local, true, queues),
                _ => {}
            }
        }
    }

    fn kill(&mut self, rule: usize, queues: &mut Queues) {
        if !std::mem::replace(&mut self.rules[rule].dead, true) {
            for position in 0..self.heads(rule).len() {
                let head = self.heads(rule)[position].0 as Local;
                self.atoms[head].derivers -= 1;
                self.check_derivers(head, queues);
            }
        }
    }

    fn propagate(&mut self, queues: &mut Queues, symbols: &Symbols) {
        loop {
            while let Some(atom) = queues.atoms.pop() {
                self.spread(atom, queues);
            }
            let Some(group) = queues.groups.pop() else { return };
            self.groups[group].queued = false;
            self.decide_aggregates(group, queues, symbols);
        }
    }

    fn spread(&mut self, atom: Local, queues: &mut Queues) {
        let truth = self.atoms[atom].truth == Some(true);
        for position in self.in_bodies.positions(atom) {
            let (rule, sign) = self.in_bodies.at(position);
            if sign.holds(truth) {
                self.rules[rule].pending -= 1;
                self.check_body(rule, queues);
            } else {
                self.kill(rule, queues);
            }
        }
        if truth {
            self.in_heads.positions(atom).for_each(|position| self.kill(self.in_heads.at(position).0, queues));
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

    /// Each member of a group that is not false, with the first term of its tuple.
    pub fn members(&self, group: usize) -> impl Iterator<Item = (Local, Value)> {
        self.groups[group].members.iter().filter(|&&member| self.atoms[member].truth != Some(false)).map(|&member| {
            let key = if let Role::Member { key } = self.predicate(member).role { key } else { 0 };
            (member, self.arguments(member).get(key).copied().unwrap_or(Value::PADDING))
        })
    }

    fn decide_aggregates(&mut self, group: usize, queues: &mut Queues, symbols: &Symbols) {
        let Some((&Aggregate { function, .. }, _)) =
            self.groups[group].aggregates.first().and_then(|&atom| self.aggregate(atom))
        else {
            return;
        };
        let (mut sums, mut terms) = ([0_i128; 2], [function.neutral(); 2]);
        for (member, first) in self.members(group) {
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
        for position in 0..self.groups[group].aggregates.len() {
            let atom = self.groups[group].aggregates[position];
            let Some((aggregate, guards)) = self.aggregate(atom) else { continue };
            let order = |bound: usize, term| {
                if function.is_extremum() {
                    symbols.compare(terms[bound], term)
                } else {
                    compare_sum(sums[bound], term)
                }
            };
            match Verdict::of(
                aggregate
                    .guards
                    .iter()
                    .zip(guards)
                    .map(|(&comparison, &term)| (comparison, order(0, term), order(1, term))),
            ) {
                Verdict::Maybe => {}
                verdict => self.assign(atom, verdict == Verdict::Always, queues),
            }
        }
    }

    /// Makes false the undecided atoms that only positive loops derive.
    fn falsify_unfounded(&mut self, queues: &mut Queues) {
        let doubted = |slice: &Self, atom: Local| slice.atoms[atom].truth.is_none() && slice.needs_rule(atom);
        let mut unfounded: Vec<_> = (0..self.atoms.len()).map(|atom| doubted(self, atom)).collect();
        let needs = |rule| match self.rules[rule] {
            super::slice::Rule { dead: false, .. } if !self.heads(rule).is_empty() => self
                .body(rule)
                .iter()
                .filter(|&&(atom, sign)| sign == Sign::Positive && unfounded[atom as usize])
                .count(),
            _ => usize::MAX,
        };
        let mut missing: Vec<_> = (0..self.rules.len()).map(needs).collect();
        let mut ready: Vec<_> = (0..self.rules.len()).filter(|&rule| missing[rule] == 0).collect();
        while let Some(rule) = ready.pop() {
            for &(head, _) in self.heads(rule) {
                if !std::mem::take(&mut unfounded[head as usize]) {
                    continue;
                }
                for (reader, sign) in
                    self.in_bodies.positions(head as Local).map(|position| self.in_bodies.at(position))
                {
                    missing[reader] -= usize::from(sign == Sign::Positive);
                    if sign == Sign::Positive && missing[reader] == 0 {
                        ready.push(reader);
                    }
                }
            }
        }
        (0..self.atoms.len()).filter(|&atom| unfounded[atom]).for_each(|atom| self.assign(atom, false, queues));
    }
}
