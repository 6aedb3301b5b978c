//! Checks that a model is minimal: that no set of its atoms only holds itself up.
//!
//! Atoms that plain derivation reaches are in no such set. Among a few others every set is tried,
//! and among more, a second normal program looks for one, as in GnT (Janhunen et al., 2006). An
//! unfounded set gives a clause that every answer meets and that the model does not.
//!
//! Invariant: the model violates each clause that is returned, so a solver that adds it makes progress.

use hashbrown::HashMap;
use overground_dataflows::handoff::{Literal, Residual, Rule, clear_founded, derived_at_once};
use overground_dataflows::lists::Lists;

use crate::solver::backends::native::{Call, Control, Ending};
use crate::solver::problem::{Interrupt, Model, fires, sum};

/// With up to this many atoms in doubt, trying every set is faster than a solver.
const FEW: usize = 6;

/// The atoms up to `inner` that are true in the model, and that plain derivation does not reach.
/// In a normal program they are the greatest unfounded set.
pub(in crate::solver) fn doubtful(program: &Residual, inner: Literal, model: &Model) -> Vec<Literal> {
    let is_inner = |literal: Literal| (1..=inner).contains(&literal);
    // Only a rule with exactly one true head atom derives it. These have such rules by position.
    let (mut heads, mut missing_weights) = (Vec::new(), Vec::new());
    let mut readers = Vec::new();
    for rule in program.rules() {
        let mut true_heads = rule.head.iter().copied().filter(|&head| model.holds(head));
        let Some(head) = true_heads.next().filter(|&head| is_inner(head) && true_heads.all(|other| other == head))
        else {
            continue;
        };
        let (mut missing, literals) = sum(&rule);
        for (literal, weight) in literals.filter(|&(literal, _)| model.holds(literal)) {
            if is_inner(literal) {
                readers.push((literal as usize, (heads.len() as u32, weight)));
            } else {
                missing -= weight;
            }
        }
        heads.push(head as usize);
        missing_weights.push(missing);
    }
    let readers = Lists::new(inner as usize + 1, readers.iter().copied());
    let readers_of = |atom| readers.of(atom).iter().map(|&(rule, weight)| (rule as usize, weight));
    let mut unfounded = vec![true; inner as usize + 1];
    let head_of = |rule: usize| std::iter::once(heads[rule]);
    let mut founded = derived_at_once(&missing_weights, head_of);
    clear_founded(&mut unfounded, &mut missing_weights, &mut founded, head_of, readers_of);
    (1..=inner).filter(|&atom| model.holds(atom) && unfounded[atom as usize]).collect()
}

/// Some atoms, and all the rules that have one of them in the head.
pub(in crate::solver) struct Cycle {
    /// For each atom of `program`, its number in the residual.
    atoms: Vec<Literal>,
    /// The atoms up to this one are the cycle's own. The others only occur in its rules.
    inner: Literal,
    program: Residual,
    tester: Option<Control>,
    /// The last model that was minimal.
    passed: Option<Model>,
}

impl Cycle {
    pub fn new<'a>(mut atoms: Vec<Literal>, rules: impl IntoIterator<Item = Rule<'a>>) -> Self {
        let inner = atoms.len() as Literal;
        let mut numbers: HashMap<_, _> = atoms.iter().copied().zip(1..).collect();
        let mut program = Residual::default();
        for rule in rules {
            let mut renumber = |literal: &Literal| {
                let number = numbers.entry(literal.abs()).or_insert_with(|| {
                    atoms.push(literal.abs());
                    atoms.len() as Literal
                });
                *number * literal.signum()
            };
            let [head, body] =
                [rule.head, rule.body].map(|literals| literals.iter().map(&mut renumber).collect::<Vec<_>>());
            program.push(Rule { head: &head, body: &body, ..rule });
        }
        program.atoms = atoms.len() as Literal;
        Self { atoms, inner, program, tester: None, passed: None }
    }

    /// A clause against a model of the rules, unless that is minimal here. After an interruption,
    /// `None` proves nothing.
    pub fn check(&mut self, outer: &Model, interrupt: &Interrupt) -> Call<Option<Vec<Literal>>> {
        let model = Model::new(self.program.atoms, |atom| outer.holds(self.atoms[atom as usize - 1]));
        if self.passed.as_ref() == Some(&model) {
            return Ok(None);
        }
        let doubtful = doubtful(&self.program, self.inner, &model);
        let clause = if doubtful.len() <= FEW {
            (1..1_u32 << doubtful.len()).find_map(|bits| {
                let mut set = Model::default();
                for (bit, &atom) in doubtful.iter().enumerate() {
                    set.set(atom, bits >> bit & 1 == 1);
                }
                self.clause(&set, &model)
            })
        } else {
            self.search(&doubtful, &model, interrupt)?.and_then(|set| self.clause(&set, &model))
        };
        debug_assert!(clause.iter().flatten().all(|&literal| !model.holds(literal)));
        if clause.is_none() && !interrupt.is_raised() {
            self.passed = Some(model);
        }
        let outward = |literal: Literal| self.atoms[literal.unsigned_abs() as usize - 1] * literal.signum();
        Ok(clause.map(|clause| clause.into_iter().map(outward).collect()))
    }

    /// The clause "one atom of the set is false, or a rule supports the set from outside". `None` if the set is not
    /// unfounded in the model.
    fn clause(&self, set: &Model, model: &Model) -> Option<Vec<Literal>> {
        let is_in = |literal: Literal| literal > 0 && set.holds(literal);
        let mut clause = vec![-(1..=self.inner).find(|&atom| is_in(atom))?];
        for rule in self.program.rules().filter(|rule| rule.head.iter().any(|&head| is_in(head))) {
            if !fires(&rule, |literal| !is_in(literal)) {
                continue;
            }
            if fires(&rule, |literal| model.holds(literal) && !is_in(literal)) {
                let other = rule.head.iter().copied().find(|&head| model.holds(head) && !is_in(head))?;
                clause.push(-other);
            } else {
                let failing = rule.body.iter().filter(|&&literal| !model.holds(literal));
                clause.extend(failing.take(if rule.weights.is_some() { usize::MAX } else { 1 }));
            }
        }
        clause.sort_unstable();
        clause.dedup();
        Some(clause)
    }

    /// Atom `a` is assumed to be as in the model. If it is one of the cycle's own, `a + atoms` says
    /// that it is dropped, and `a + atoms + inner` that it stays. What stays must satisfy the reduct.
    fn test_program(&self) -> Residual {
        let (atoms, inner) = (self.program.atoms, self.inner);
        let stays = |literal: Literal| if (1..=inner).contains(&literal) { literal + atoms + inner } else { literal };
        let mut test = Residual::default();
        test.atoms = atoms + 2 * inner;
        for atom in 1..=atoms {
            test.add_choice(atom, &[]);
        }
        for atom in 1..=inner {
            test.add_choice(atom + atoms, &[atom]);
            test.add_rule(&[stays(atom)], &[atom, -(atom + atoms)]);
        }
        test.add_rule(&[], &Vec::from_iter((1..=inner).map(|atom| -(atom + atoms))));
        for rule in self.program.rules().filter(|rule| !rule.head.is_empty()) {
            let mut broken: Vec<_> = rule.body.iter().map(|&literal| stays(literal)).collect();
            if rule.weights.is_some() {
                let holds = test.add_atom();
                test.push(Rule { choice: false, head: &[holds], body: &broken, weights: rule.weights });
                broken = vec![holds];
            }
            broken.extend(rule.head.iter().map(|&head| if rule.choice { head + atoms } else { -stays(head) }));
            test.add_rule(&[], &broken);
        }
        test
    }

    fn search(&mut self, doubtful: &[Literal], model: &Model, interrupt: &Interrupt) -> Call<Option<Model>> {
        let (atoms, inner) = (self.program.atoms, self.inner);
        let tester = match self.tester.take() {
            Some(tester) => tester,
            None => {
                // The test may have sums, which clasp miscounts if it merges equivalent atoms.
                let (test, mut tester) = (self.test_program(), Control::new(&["--eq=0"])?);
                tester.extend(&test, test.atoms, interrupt, |_| Ok(()))?;
                if interrupt.is_raised() {
                    return Ok(None);
                }
                tester
            }
        };
        let safe = (1..=inner).filter(|&atom| model.holds(atom) && doubtful.binary_search(&atom).is_err());
        let assumptions: Vec<_> =
            (1..=atoms).map(|atom| model.literal(atom)).chain(safe.map(|atom| -(atom + atoms))).collect();
        let mut set = None;
        let _: Ending = self.tester.insert(tester).solve(&assumptions, interrupt, |found| {
            set = Some(Model::new(inner, |atom| found.is_true(atom + atoms)));
            false
        })?;
        Ok(set)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `1 | 2 | ... | n.`, and a ring in which each atom derives the next if the atom `n + 1` is true.
    fn ring(length: Literal) -> Cycle {
        let (mut program, atoms) = (Residual::default(), Vec::from_iter(1..=length));
        program.add_rule(&atoms, &[]);
        for &atom in &atoms {
            program.add_rule(&[atom % length + 1], &[atom, length + 1]);
        }
        Cycle::new(atoms, program.rules())
    }

    #[test]
    fn a_model_that_is_not_minimal_gets_a_clause_that_the_answers_meet() {
        // The short ring has every set tried, and the long one goes to a solver.
        for length in [3, FEW as Literal + 2] {
            let mut cycle = ring(length);
            let mut check = |model: &Model| cycle.check(model, &Interrupt::default()).unwrap();
            let mut answers = Vec::from_iter((1..=length).map(|only| Model::new(length + 1, |atom| atom == only)));
            answers.push(Model::new(length + 1, |_| true));
            assert!(answers.iter().all(|answer| check(answer).is_none()));
            let clause = check(&Model::new(length + 1, |atom| atom <= length)).unwrap();
            assert!(answers.iter().all(|answer| clause.iter().any(|&literal| answer.holds(literal))));
        }
    }
}
