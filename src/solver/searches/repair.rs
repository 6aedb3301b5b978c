//! Repairs the last answer before the kept solver is asked, which must assign every atom anew.
//!
//! With the externals fixed, the rules that have a head fall into *clusters* that share no atom, and only constraints
//! connect those. An answer is one stable model of each cluster, such that no constraint is violated. So only the
//! clusters that a shot touches are solved again, as a small program in which all other atoms keep their truth. If that
//! has no answer, the whole solver takes over. This finds one answer, so it
//! serves only where one is wanted and none is better than another.
//!
//! Invariant: `truth` is a stable model of all rules but those in `touched`.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use overground_dataflows::handoff::{Literal, Residual, Rule};

use super::clasp::Clasp;
use super::own::OwnSearch;
use super::{Best, Search};
use crate::error::Error;
use crate::solver::problem::{Goal, Interrupt, Model, Objective, fires};
use crate::solver::strategy::{Effort, Features, most_repaired_rules};

/// Where a rule is in `Repair::words`: its head, its body, and then any weights.
struct StoredRule {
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
    /// The atom that stands for its cluster. Only that one lists the `members`.
    cluster: usize,
    members: Vec<usize>,
}

pub(in crate::solver) struct Repair {
    whole: Clasp,
    /// The last answer, with the externals as they are now.
    truth: Model,
    /// Whether to repair even where the whole solver is likely to be faster.
    always_repairs: bool,
    rules: Vec<StoredRule>,
    words: Vec<i32>,
    atoms: Vec<Atom>,
    /// The rules that are new, or whose externals flipped, since the last answer; `None` without one.
    touched: Option<Vec<u32>>,
}

fn index(literal: Literal) -> usize {
    literal.unsigned_abs() as usize
}

impl Repair {
    pub fn new(whole: Clasp, residual: &Residual, always_repairs: bool) -> Self {
        let mut repair = Self {
            whole,
            truth: Model::default(),
            always_repairs,
            rules: Vec::new(),
            words: Vec::new(),
            atoms: Vec::new(),
            touched: None,
        };
        repair.add_rules(residual);
        repair
    }

    fn add_rules(&mut self, step: &Residual) {
        let new = self.atoms.len()..=step.atoms as usize;
        self.atoms.extend(new.map(|atom| Atom { cluster: atom, members: vec![atom], ..Atom::default() }));
        for &(external, truth) in &step.externals {
            let atom = &mut self.atoms[index(external)];
            atom.external = true;
            self.truth.set(external, truth);
            if let Some(touched) = &mut self.touched {
                touched.extend(&atom.rules);
            }
        }
        for rule in step.rules() {
            let (number, start) = (self.rules.len() as u32, self.words.len());
            let (bound, weights) = rule.weights.unzip();
            self.words.extend(rule.head.iter().chain(rule.body).chain(weights.unwrap_or_default()));
            let head = start..start + rule.head.len();
            self.rules.push(StoredRule { choice: rule.choice, body_end: head.end + rule.body.len(), head, bound });
            if let Some(touched) = &mut self.touched {
                touched.push(number);
            }
            for atom in rule.head.iter().chain(rule.body).map(|&literal| index(literal)) {
                self.atoms[atom].rules.push(number);
                if let (Some(&head), false) = (rule.head.first(), self.atoms[atom].external) {
                    self.unite(index(head), atom);
                }
            }
        }
    }

    fn unite(&mut self, left: usize, right: usize) {
        let mut clusters = [self.atoms[left].cluster, self.atoms[right].cluster];
        clusters.sort_by_key(|&cluster| self.atoms[cluster].members.len());
        if let [smaller, larger] = clusters
            && smaller != larger
        {
            let members = std::mem::take(&mut self.atoms[smaller].members);
            for &member in &members {
                self.atoms[member].cluster = larger;
            }
            self.atoms[larger].members.extend(members);
        }
    }

    fn rule(&self, number: u32) -> Rule<'_> {
        let StoredRule { choice, ref head, body_end, bound } = self.rules[number as usize];
        let weights = bound.map(|bound| (bound, &self.words[body_end..][..body_end - head.end]));
        Rule { choice, head: &self.words[head.clone()], body: &self.words[head.end..body_end], weights }
    }

    fn holds(&self, literal: Literal) -> bool {
        self.truth.holds(literal)
    }

    fn is_satisfied(&self, rule: Rule<'_>) -> bool {
        rule.choice || rule.head.iter().any(|&head| self.holds(head)) || !fires(&rule, |literal| self.holds(literal))
    }

    fn clusters_of<'a>(&'a self, literals: &'a [Literal]) -> impl Iterator<Item = usize> {
        literals
            .iter()
            .map(|&literal| &self.atoms[index(literal)])
            .filter(|atom| !atom.external)
            .map(|atom| atom.cluster)
    }

    /// Returns whether the truth values are an answer again.
    fn repair(&mut self, touched: &[u32], interrupt: &Interrupt) -> Result<bool, Error> {
        let mut clusters = HashSet::new();
        for rule in touched.iter().map(|&number| self.rule(number)) {
            if !rule.head.is_empty() {
                clusters.extend(self.clusters_of(rule.head));
            } else if rule.body.iter().all(|&literal| self.holds(literal)) {
                if self.clusters_of(rule.body).next().is_none() {
                    return Ok(false);
                }
                clusters.extend(self.clusters_of(rule.body));
            }
        }
        if clusters.is_empty() {
            return Ok(true);
        }
        let Some((residual, atoms)) = self.subprogram(&clusters) else { return Ok(false) };
        let start = Model::new(residual.atoms, |number| self.holds(atoms[number as usize - 1] as Literal));
        let Some(model) = solve(&Arc::new(residual), &start, interrupt)? else { return Ok(false) };
        for (number, &atom) in (1..).zip(&atoms) {
            self.truth.set(atom as Literal, model.holds(number));
        }
        Ok(true)
    }

    /// The program for some clusters, and its atoms in the order of their numbers. `None` if it is too large.
    fn subprogram(&self, clusters: &HashSet<usize>) -> Option<(Residual, Vec<usize>)> {
        let (mut atoms, mut rules) = (Vec::new(), Vec::new());
        let mut ordered: Vec<_> = clusters.iter().collect();
        ordered.sort_unstable();
        for &atom in ordered.into_iter().flat_map(|&cluster| &self.atoms[cluster].members) {
            atoms.push(atom);
            rules.extend_from_slice(&self.atoms[atom].rules);
            if rules.len() > most_repaired_rules(self.rules.len()) && !self.always_repairs {
                return None;
            }
        }
        rules.sort_unstable();
        rules.dedup();
        let mut residual = Residual::default();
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
            }
        }
        Some((residual, atoms))
    }
}

/// An answer close to `start`, if one is found soon.
fn solve(residual: &Arc<Residual>, start: &Model, interrupt: &Interrupt) -> Result<Option<Model>, Error> {
    let objective = Objective::default();
    let mut best = OwnSearch::new(residual, &objective, interrupt).map(|search| search.best(start)).unwrap_or_default();
    if !best.proven
        && let Some(mut clasp) =
            Clasp::new(residual, &objective, &Goal::plain(), Features::default(), false, interrupt)?
    {
        clasp.improve(&mut best, Effort::Brief, interrupt)?;
    }
    Ok(best.model)
}

impl Search for Repair {
    fn add(&mut self, step: &Residual) -> Result<(), Error> {
        self.add_rules(step);
        self.whole.add(step)
    }

    fn improve(&mut self, best: &mut Best, effort: Effort, interrupt: &Interrupt) -> Result<(), Error> {
        if let Some(touched) = self.touched.take() {
            best.proven = self.repair(&touched, interrupt)?;
        }
        if best.proven {
            debug_assert!((0..self.rules.len() as u32).all(|number| self.is_satisfied(self.rule(number))));
            best.model = Some(self.truth.clone());
        } else {
            self.whole.improve(best, effort, interrupt)?;
            if let Some(model) = &best.model {
                self.truth.clone_from(model);
            }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flipped_external_changes_only_the_atoms_that_it_must() {
        // { 1; 2; 3 }.  :- 4, not 1.  :- 5, not 2.  :- 5, not 3.  Atoms 4 and 5 are externals.
        let mut program = Residual::default();
        program.atoms = 5;
        program.externals = vec![(4, false), (5, true)];
        for atom in 1..=3 {
            program.add_choice(atom, &[]);
        }
        for body in [[4, -1], [5, -2], [5, -3]] {
            program.add_rule(&[], &body);
        }
        let (program, interrupt) = (Arc::new(program), Interrupt::default());
        let features = Features { is_kept: true, ..Features::default() };
        let clasp =
            Clasp::new(&program, &Objective::default(), &Goal::plain(), features, false, &interrupt).unwrap().unwrap();
        let mut repair = Repair::new(clasp, &program, true);
        repair.improve(&mut Best::default(), Effort::Full, &interrupt).unwrap();

        let mut step = Residual::default();
        step.atoms = 5;
        step.externals = vec![(4, true), (5, false)];
        repair.add(&step).unwrap();
        let touched = repair.touched.take().unwrap();
        assert!(repair.repair(&touched, &interrupt).unwrap());
        assert_eq!([1, 2, 3].map(|atom| repair.holds(atom)), [true; 3]);
    }
}
