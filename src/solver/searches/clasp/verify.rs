//! Checks what clasp gives as an answer: every rule holds, and every true atom has a rule that fires.
//!
//! The first few answers each take a pass over the rules. A later one, of the same shot or of another, takes only the
//! rules that have an atom in which it differs from the one before.

use overground_dataflows::handoff::{Literal, Residual, Rule, RuleIndex};
use overground_dataflows::lists::Lists;

use crate::solver::problem::{Model, fires};

/// To index the rules takes about as long as this many passes over them.
const PASSES_OF_INDEX: usize = 3;

/// Checks the models of one program, to which no rule or atom may be added meanwhile.
#[derive(Default)]
pub(super) struct Verifier {
    passes: usize,
    indexed: Option<Indexed>,
}

impl Verifier {
    pub fn is_supported_model(&mut self, program: &Residual, model: &Model) -> bool {
        if self.passes < PASSES_OF_INDEX {
            self.passes += 1;
            return passes_all_rules(program, model);
        }
        let mut indexed = self.indexed.take().unwrap_or_else(|| Indexed::new(program));
        self.indexed = indexed.is_supported_model(program, model).then_some(indexed);
        self.indexed.is_some()
    }
}

/// Whether the body of the rule holds. `None` if the model breaks the rule.
#[inline]
fn evaluate(rule: &Rule<'_>, model: &Model) -> Option<bool> {
    let has_fired = match rule.weights {
        None => rule.body.iter().all(|&literal| model.holds(literal)),
        Some(_) => fires(rule, |literal| model.holds(literal)),
    };
    (!has_fired || rule.choice || rule.head.iter().any(|&head| model.holds(head))).then_some(has_fired)
}

/// By atom, its supports before any rule has fired: one for an external, which needs no rule.
fn initial_supports(program: &Residual) -> Vec<u32> {
    let mut supports = vec![0; program.atoms as usize + 1];
    for &(atom, _) in &program.externals {
        supports[atom as usize] = 1;
    }
    supports
}

fn passes_all_rules(program: &Residual, model: &Model) -> bool {
    let mut supports = initial_supports(program);
    for rule in program.rules() {
        match evaluate(&rule, model) {
            Some(true) => {
                for &head in rule.head {
                    supports[head as usize] = 1;
                }
            }
            Some(false) => {}
            None => return false,
        }
    }
    (1..=program.atoms).all(|atom| supports[atom as usize] > 0 || !model.holds(atom))
}

/// Checks one model after another. After one that fails, it is of no further use.
struct Indexed {
    rules: RuleIndex,
    /// By atom, the rules that it occurs in.
    occurrences: Lists<u32>,
    /// The last model. `fired` says which rules fire in it, and `supports` how many of those derive each atom.
    last: Model,
    fired: Vec<bool>,
    supports: Vec<u32>,
    /// The rules to look at again, and by rule whether it is among them.
    touched: Vec<u32>,
    is_touched: Vec<bool>,
}

impl Indexed {
    fn new<'a>(program: &'a Residual) -> Self {
        let rules = program.rules().len();
        let atoms = |(number, rule): (u32, Rule<'a>)| {
            rule.head.iter().chain(rule.body).map(move |literal| (literal.unsigned_abs() as usize, number))
        };
        let occurrences = Lists::new(program.atoms as usize + 1, (0..).zip(program.rules()).flat_map(atoms));
        Self {
            occurrences,
            last: Model::default(),
            fired: vec![false; rules],
            supports: initial_supports(program),
            touched: (0..rules as u32).collect(),
            is_touched: vec![true; rules],
            rules: program.index_rules(),
        }
    }

    fn is_supported_model(&mut self, program: &Residual, model: &Model) -> bool {
        let mut in_doubt: Vec<Literal> = model.differences(&self.last).collect();
        for &rule in in_doubt.iter().flat_map(|&atom| self.occurrences.of(atom as usize)) {
            if !std::mem::replace(&mut self.is_touched[rule as usize], true) {
                self.touched.push(rule);
            }
        }
        for number in self.touched.drain(..).map(|number| number as usize) {
            self.is_touched[number] = false;
            let rule = &self.rules.get(program, number as u32);
            let Some(has_fired) = evaluate(rule, model) else { return false };
            if has_fired == std::mem::replace(&mut self.fired[number], has_fired) {
                continue;
            }
            for &head in rule.head {
                if has_fired {
                    self.supports[head as usize] += 1;
                } else {
                    self.supports[head as usize] -= 1;
                    in_doubt.push(head);
                }
            }
        }
        self.last.clone_from(model);
        in_doubt.iter().all(|&atom| self.supports[atom as usize] > 0 || !model.holds(atom))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_checks_accept_just_the_supported_models() {
        // { 1; 2 }.  3 :- 3 { 1 = 2; not 2 = 1 }.  :- 2, not 1.
        let mut program = Residual::default();
        program.atoms = 3;
        program.add_choice(1, &[]);
        program.add_choice(2, &[]);
        program.push(Rule { choice: false, head: &[3], body: &[1, -2], weights: Some((3, &[2, 1])) });
        program.add_rule(&[], &[2, -1]);
        let model = |bits: u32| Model::new(3, |atom| bits >> (atom - 1) & 1 == 1);
        let supported = [0b000, 0b101, 0b011];
        for bits in 0..8 {
            assert_eq!(passes_all_rules(&program, &model(bits)), supported.contains(&bits), "{bits:b}");
            for before in supported {
                let mut verifier = Verifier { passes: PASSES_OF_INDEX, indexed: None };
                let verdicts = [before, bits, before].map(|bits| verifier.is_supported_model(&program, &model(bits)));
                assert_eq!(verdicts, [true, supported.contains(&bits), true], "{before:b} {bits:b}");
            }
        }
    }
}
