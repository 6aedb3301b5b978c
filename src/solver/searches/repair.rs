//! Mends the last answer before the kept solver is asked, which must assign every atom anew.
//!
//! With the externals fixed, the rules that are no constraints fall into parts that share no atom.
//! An answer is one stable model of each part, such that no constraint is violated. So only the
//! parts that a shot touches are solved again, as a small program in which all other atoms keep
//! their truth. If that has no answer, their neighbours join in; then the whole solver takes over.
//! This finds one answer, so it serves only where one is wanted and none is better than another.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use overground_dataflows::handoff::{Literal, Residual, Rule};

use super::clasp::{Clasp, Start};
use super::short::{self, Next};
use super::{Best, Effort, Search};
use crate::error::Error;
use crate::solver::minimality::shift;
use crate::solver::problem::{Goal, Interrupt, Model, Objective};

/// A repair may read this share of the rules. More would cost what the whole solver does.
const SHARE: usize = 8;
const WIDENINGS: usize = 2;
const LONGEST_PAUSE: u32 = 256;

struct Stored {
    choice: bool,
    head: Range<usize>,
    body_end: usize,
    bound: Option<i32>,
}

#[derive(Default)]
struct Atom {
    external: bool,
    /// The rules that it occurs in.
    rules: Vec<u32>,
    /// The atom that holds the members of its part.
    part: usize,
    members: Vec<usize>,
}

pub(in crate::solver) struct Repairing {
    whole: Clasp,
    /// The last answer, with the externals as they are now.
    truth: Model,
    /// Whether to try even where the whole solver is small enough to be faster.
    eager: bool,
    rules: Vec<Stored>,
    words: Vec<i32>,
    atoms: Vec<Atom>,
    /// The rules that are new, or whose externals flipped, since the last answer; `None` without one.
    touched: Option<Vec<u32>>,
    /// Shots until the next try, and the length of the pause after the next failure.
    wait: u32,
    pause: u32,
}

fn index(literal: Literal) -> usize {
    literal.unsigned_abs() as usize
}

impl Repairing {
    pub fn suits(residual: &Residual, objective: &Objective, goal: &Goal) -> bool {
        !goal.wants_more()
            && !goal.is_tuned()
            && objective.is_empty()
            && residual.heuristics.is_empty()
            && residual.edges.is_empty()
    }

    pub fn new(whole: Clasp, residual: &Residual, eager: bool) -> Self {
        let mut repairing = Self {
            whole,
            truth: Model::default(),
            eager,
            rules: Vec::new(),
            words: Vec::new(),
            atoms: Vec::new(),
            touched: None,
            wait: 0,
            pause: 0,
        };
        repairing.learn(residual);
        repairing
    }

    fn learn(&mut self, step: &Residual) {
        let new = self.atoms.len()..=step.atoms as usize;
        self.atoms.extend(new.map(|atom| Atom { part: atom, members: vec![atom], ..Atom::default() }));
        for &(external, truth) in &step.externals {
            let atom = &mut self.atoms[index(external)];
            atom.external = true;
            self.truth.set(external, truth);
            self.touched.iter_mut().for_each(|touched| touched.extend(&atom.rules));
        }
        for rule in step.rules() {
            let (number, start) = (self.rules.len() as u32, self.words.len());
            let (bound, weights) = rule.weights.unzip();
            self.words.extend(rule.head.iter().chain(rule.body).chain(weights.unwrap_or_default()));
            let head = start..start + rule.head.len();
            self.rules.push(Stored { choice: rule.choice, body_end: head.end + rule.body.len(), head, bound });
            self.touched.iter_mut().for_each(|touched| touched.push(number));
            for atom in rule.head.iter().chain(rule.body).map(|&literal| index(literal)) {
                self.atoms[atom].rules.push(number);
                if let (Some(&head), false) = (rule.head.first(), self.atoms[atom].external) {
                    self.unite(index(head), atom);
                }
            }
        }
    }

    fn unite(&mut self, left: usize, right: usize) {
        let mut parts = [self.atoms[left].part, self.atoms[right].part];
        parts.sort_by_key(|&part| self.atoms[part].members.len());
        if let [smaller, larger] = parts
            && smaller != larger
        {
            let members = std::mem::take(&mut self.atoms[smaller].members);
            members.iter().for_each(|&member| self.atoms[member].part = larger);
            self.atoms[larger].members.extend(members);
        }
    }

    fn rule(&self, number: u32) -> Rule<'_> {
        let Stored { choice, ref head, body_end, bound } = self.rules[number as usize];
        let weights = bound.map(|bound| (bound, &self.words[body_end..][..body_end - head.end]));
        Rule { choice, head: &self.words[head.clone()], body: &self.words[head.end..body_end], weights }
    }

    fn holds(&self, literal: Literal) -> bool {
        self.truth.holds(literal)
    }

    fn parts_of<'a>(&'a self, literals: &'a [Literal]) -> impl Iterator<Item = usize> {
        literals.iter().map(|&literal| &self.atoms[index(literal)]).filter(|atom| !atom.external).map(|atom| atom.part)
    }

    /// Returns whether the truth values are an answer again.
    fn repair(&mut self, touched: &[u32], interrupt: &Interrupt) -> Result<bool, Error> {
        let mut parts = HashSet::new();
        for rule in touched.iter().map(|&number| self.rule(number)) {
            if !rule.head.is_empty() {
                parts.extend(self.parts_of(rule.head));
            } else if rule.body.iter().all(|&literal| self.holds(literal)) {
                if self.parts_of(rule.body).next().is_none() {
                    return Ok(false);
                }
                parts.extend(self.parts_of(rule.body));
            }
        }
        if parts.is_empty() {
            return Ok(true);
        }
        for _ in 0..=WIDENINGS {
            let Some((residual, atoms, neighbours)) = self.region(&parts) else { break };
            let start = Model::new(residual.atoms, |number| self.holds(atoms[number as usize - 1] as Literal));
            let model = solve(&Arc::new(residual), &start, interrupt)?;
            let solved = model.is_some();
            for model in model.iter() {
                (1..).zip(&atoms).for_each(|(number, &atom)| self.truth.set(atom as Literal, model.holds(number)));
            }
            if solved || neighbours.is_empty() {
                return Ok(solved);
            }
            parts.extend(neighbours);
        }
        Ok(false)
    }

    /// The program for some parts, its atoms in the order of their numbers, and the parts whose
    /// present truth restricts it. `None` if it is too large.
    fn region(&self, parts: &HashSet<usize>) -> Option<(Residual, Vec<usize>, Vec<usize>)> {
        let (mut atoms, mut rules) = (Vec::new(), Vec::new());
        let mut ordered: Vec<_> = parts.iter().collect();
        ordered.sort_unstable();
        for &atom in ordered.into_iter().flat_map(|&part| &self.atoms[part].members) {
            atoms.push(atom);
            rules.extend_from_slice(&self.atoms[atom].rules);
            if rules.len() > self.rules.len() / SHARE && !self.eager {
                return None;
            }
        }
        rules.sort_unstable();
        rules.dedup();
        let (mut residual, mut neighbours) = (Residual::default(), Vec::new());
        let numbers: HashMap<_, _> = atoms.iter().map(|&atom| (atom, residual.add_atom())).collect();
        let inside = |literal: &Literal| numbers.get(&index(*literal)).map(|number| number * literal.signum());
        for rule in rules.into_iter().map(|number| self.rule(number)) {
            let (mut weights, mut bound) = (Vec::new(), rule.weights.map_or(0, |(bound, _)| bound));
            for (literal, &weight) in rule.body.iter().zip(rule.weights.unwrap_or_default().1) {
                if inside(literal).is_some() {
                    weights.push(weight);
                } else if self.holds(*literal) {
                    bound -= weight;
                }
            }
            if rule.weights.is_some()
                || rule.body.iter().all(|literal| inside(literal).is_some() || self.holds(*literal))
            {
                let [head, body] =
                    [rule.head, rule.body].map(|literals| literals.iter().filter_map(inside).collect::<Vec<_>>());
                residual.push(Rule {
                    choice: rule.choice,
                    head: &head,
                    body: &body,
                    weights: rule.weights.map(|_| (bound.max(0), &weights[..])),
                });
                neighbours.extend(self.parts_of(rule.body).filter(|part| !parts.contains(part)));
            }
        }
        Some((residual, atoms, neighbours))
    }
}

/// An answer close to `start`, if one is found soon.
fn solve(residual: &Arc<Residual>, start: &Model, interrupt: &Interrupt) -> Result<Option<Model>, Error> {
    let (objective, mut best) = (Objective::default(), Best::default());
    // The kept solver has taken these rules, so they have no head cycle.
    let ended = short::search(&shift(residual).program, &objective, start, None, |model| {
        best.model = Some(model.clone());
        Next::Stop
    });
    if !ended && let Some(mut clasp) = Clasp::new(residual, &objective, &Goal::plain(), Start::default(), interrupt)? {
        clasp.improve(&mut best, Effort::Brief, interrupt)?;
    }
    Ok(best.model)
}

impl Search for Repairing {
    fn add(&mut self, step: &Residual) -> Result<(), Error> {
        self.learn(step);
        self.whole.add(step)
    }

    fn improve(&mut self, best: &mut Best, effort: Effort, interrupt: &Interrupt) -> Result<(), Error> {
        self.wait = self.wait.saturating_sub(1);
        if let Some(touched) = self.touched.take().filter(|_| self.wait == 0) {
            best.proven = self.repair(&touched, interrupt)?;
            self.pause = if best.proven || self.eager { 0 } else { (2 * self.pause + 1).min(LONGEST_PAUSE) };
            self.wait = self.pause;
        }
        if best.proven {
            best.model = Some(self.truth.clone());
        } else {
            self.whole.improve(best, effort, interrupt)?;
            best.model.iter().for_each(|model| self.truth.clone_from(model));
        }
        self.touched = best.model.is_some().then(Vec::new);
        Ok(())
    }

    fn each(
        &mut self,
        best: &Model,
        interrupt: &Interrupt,
        found: &mut dyn FnMut(Model) -> bool,
    ) -> Result<bool, Error> {
        self.whole.each(best, interrupt, found)
    }

    fn consequences(
        &mut self,
        best: &Model,
        atoms: &[Literal],
        brave: bool,
        interrupt: &Interrupt,
    ) -> Result<Option<Model>, Error> {
        self.whole.consequences(best, atoms, brave, interrupt)
    }
}
