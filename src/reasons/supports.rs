//! Picks the instance that is given as the reason of a true atom.
//!
//! Invariant: within a recursion, an atom's support rests only on atoms of lower rank, so nothing supports itself.
//! A settled atom's rank is the round from which it counts in the dataflow. Open atoms are ranked here, by going back
//! from the atom to instances that need none of its recursion. As the answer is stable, that always succeeds.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use hashbrown::HashMap;
use overground_dataflows::plan::RuleKind;

use super::answer::GroundAtom;
use super::bindings::Bindings;
use super::matching::{Matcher, RankLimit};
use super::premises::add_needed;
use super::subgoal::{Subgoal, subgoals_of};
use crate::compile::written::WrittenRule;

/// An instance whose body holds.
#[derive(Clone)]
pub(super) struct Support<'a> {
    /// The position of the instance's rule.
    pub rule: usize,
    pub bindings: Bindings<'a>,
}

type VisitRule<'v, 'a> =
    &'v mut dyn FnMut(&mut Matcher<'a>, usize, &WrittenRule<'a>, &mut [Subgoal<'a>]) -> ControlFlow<()>;

impl<'a> Matcher<'a> {
    /// Visits each rule whose head matches an atom, with its position and its subgoals, under the bindings that this
    /// gives.
    pub fn for_each_rule(&mut self, atom: &GroundAtom, visit: VisitRule<'_, 'a>) -> ControlFlow<()> {
        let (program, written) = (self.program, self.program.written());
        let positions = written.rules_for(atom.predicate, &atom.row);
        if !self.spend(positions.len()) {
            return ControlFlow::Break(());
        }
        for position in positions {
            for head in program.rules.rules[position].heads.iter().filter(|head| head.predicate == atom.predicate) {
                let mut bindings = Bindings::new(self.symbols);
                if bindings.unify_all(&head.arguments, &atom.row) {
                    let rule = written.rule(&program.rules, &program.rules.rules[position]);
                    let mut subgoals =
                        Vec::from_iter(bindings.take_deferred().map(|(term, value)| Subgoal::Head(term, value)));
                    subgoals.extend(subgoals_of(&rule));
                    self.with_bindings(bindings, |matcher| visit(matcher, position, &rule, &mut subgoals))?;
                }
            }
        }
        ControlFlow::Continue(())
    }

    /// Visits the supports of an atom until `found` breaks. Normal rules come before choices and disjunctions.
    fn for_each_support(
        &mut self,
        atom: &GroundAtom,
        found: &mut dyn FnMut(&mut Self, usize, &WrittenRule<'a>) -> ControlFlow<()>,
    ) {
        let _ = [false, true].into_iter().try_for_each(|is_guess| {
            self.for_each_rule(atom, &mut |matcher, position, rule, subgoals| {
                if rule.is_guess() != is_guess || matches!(rule.rule.kind, RuleKind::External(_)) {
                    return ControlFlow::Continue(());
                }
                matcher.for_each_instance(subgoals, &mut |matcher| found(matcher, position, rule))
            })
        });
    }

    fn first_support(&mut self, atom: &GroundAtom) -> Option<Support<'a>> {
        let mut first = None;
        self.for_each_support(atom, &mut |matcher, rule, _| {
            first = Some(Support { rule, bindings: matcher.bindings.clone() });
            ControlFlow::Break(())
        });
        first
    }
}

/// The supports of the open atoms that have a rank. An external has none.
#[derive(Default)]
pub(super) struct Supports<'a>(HashMap<GroundAtom, Option<Support<'a>>>);

impl<'a> Supports<'a> {
    /// The support of a true atom that is no fact, and the rank limit that its premises are below. An external has
    /// none.
    pub fn of(&mut self, atom: &GroundAtom, matcher: &mut Matcher<'a>) -> Option<(Support<'a>, Option<RankLimit>)> {
        let Some(recursion) = matcher.program.written().recursion(atom.predicate) else {
            return Some((matcher.first_support(atom)?, None));
        };
        if !matcher.answer.is_open(atom.predicate) {
            let (pattern, mut rank) = (Vec::from_iter(atom.row.iter().copied().map(Some)), 0);
            matcher.answer.find(atom.predicate, &pattern, &mut |_, round| rank = round);
            let rank_limit = Some(RankLimit { recursion, rank });
            return Some((matcher.with_rank_limit(rank_limit, |matcher| matcher.first_support(atom))?, rank_limit));
        }
        Ranking {
            recursion,
            matcher,
            supports: self,
            candidates: Vec::new(),
            waiting: HashMap::new(),
            unvisited: VecDeque::new(),
        }
        .run(atom);
        Some((self.0.get(atom)?.clone()?, Some(RankLimit { recursion, rank: matcher.ranks[atom] })))
    }
}

/// A support of an atom that has no rank yet.
struct Candidate<'a> {
    atom: GroundAtom,
    support: Support<'a>,
    /// How many of the atoms that it needs have no rank.
    unranked: usize,
}

/// Ranks the atoms of one open recursion, breadth first from one atom, until that has a rank.
struct Ranking<'r, 'a> {
    recursion: usize,
    matcher: &'r mut Matcher<'a>,
    supports: &'r mut Supports<'a>,
    candidates: Vec<Candidate<'a>>,
    /// For each atom that has been met and has no rank: the candidates that need it.
    waiting: HashMap<GroundAtom, Vec<usize>>,
    unvisited: VecDeque<GroundAtom>,
}

impl<'a> Ranking<'_, 'a> {
    fn run(mut self, root: &GroundAtom) {
        self.waiting.insert(root.clone(), Vec::new());
        self.unvisited.push_back(root.clone());
        while !self.matcher.ranks.contains_key(root) && !self.matcher.is_exhausted {
            match self.unvisited.pop_front() {
                Some(atom) => self.visit(&atom),
                None if self.rank_with_fewer_atoms() => {}
                None => return,
            }
        }
    }

    /// Finds the candidates of an atom, and stops at the first that needs only ranked atoms.
    fn visit(&mut self, atom: &GroundAtom) {
        let (recursion, mut found) = (Some(self.recursion), Vec::new());
        self.matcher.for_each_support(atom, &mut |matcher, position, rule| {
            let mut needed = Vec::new();
            add_needed(matcher.premises(&rule.body), &mut needed);
            needed.retain(|atom| {
                matcher.program.written().recursion(atom.predicate) == recursion
                    && !matcher.ranks.contains_key(atom)
                    && !matcher.answer.is_fact(atom)
            });
            let flow = if needed.is_empty() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
            found.push((Support { rule: position, bindings: matcher.bindings.clone() }, needed));
            flow
        });
        if self.matcher.is_exhausted {
            return;
        }
        if found.last().is_none_or(|(_, needed)| needed.is_empty()) {
            return self.rank(atom.clone(), found.pop().map(|(support, _)| support));
        }
        for (support, needed) in found {
            self.candidates.push(Candidate { atom: atom.clone(), support, unranked: needed.len() });
            for other in needed {
                let waiting = self.waiting.entry(other).or_insert_with_key(|other| {
                    self.unvisited.push_back(other.clone());
                    Vec::new()
                });
                waiting.push(self.candidates.len() - 1);
            }
        }
    }

    /// Gives an atom the next rank, and then those that waited only for it.
    fn rank(&mut self, atom: GroundAtom, support: Option<Support<'a>>) {
        let mut ready = VecDeque::from([(atom, support)]);
        while let Some((atom, support)) = ready.pop_front() {
            if self.matcher.ranks.contains_key(&atom) {
                continue;
            }
            for waiter in self.waiting.remove(&atom).unwrap_or_default() {
                let candidate = &mut self.candidates[waiter];
                candidate.unranked -= 1;
                if candidate.unranked == 0 {
                    ready.push_back((candidate.atom.clone(), Some(candidate.support.clone())));
                }
            }
            self.matcher.ranks.insert(atom.clone(), self.matcher.ranks.len() as u32);
            self.supports.0.insert(atom, support);
        }
    }

    /// For when every candidate waits for another, which means that an aggregate, a condition or a window lists atoms
    /// that it does not need. Ranks the candidates whose bodies hold with the ranked atoms alone, and returns whether
    /// there were any.
    fn rank_with_fewer_atoms(&mut self) -> bool {
        let (program, before) = (self.matcher.program, self.matcher.ranks.len());
        for position in 0..self.candidates.len() {
            let Candidate { atom, support, .. } = &self.candidates[position];
            if !self.matcher.spend(1) || self.matcher.ranks.contains_key(atom) {
                continue;
            }
            let mut subgoals = subgoals_of(&program.written().rule(&program.rules, &program.rules.rules[support.rule]));
            let rank_limit = Some(RankLimit { recursion: self.recursion, rank: u32::MAX });
            let mut holds = false;
            self.matcher.with_bindings(support.bindings.clone(), |matcher| {
                let note = &mut |_: &mut Matcher<'a>| {
                    holds = true;
                    ControlFlow::Continue(())
                };
                let _ = matcher.with_rank_limit(rank_limit, |matcher| matcher.for_each_instance(&mut subgoals, note));
            });
            if holds && !self.matcher.is_exhausted {
                self.rank(atom.clone(), Some(support.clone()));
            }
        }
        self.matcher.ranks.len() > before
    }
}
