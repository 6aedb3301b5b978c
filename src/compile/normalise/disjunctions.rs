//! Disjunctive heads.
//!
//! With conditions, the number of alternatives is only known once they are ground. Each element
//! `h : c` then gets an atom that is equivalent to "`c` holds, and so does `h`", and the hand-off
//! writes one disjunction of these atoms for each instance of the body.
//!
//! ```text
//! h(X) : c(X) :- b.      #body :- b.      #condition(X) :- #body, c(X).
//!                        one of the #alternative(0,X) for which #condition(X) may hold :- #body.
//!                        h(X) :- #alternative(0,X), #condition(X).
//!                        #alternative(0,X) :- #condition(X), h(X).
//! ```

use overground_dataflows::plan::{Role, RuleKind};
use overground_dataflows::values::Value;

use super::unpool::{self, TooMany};
use super::{Normaliser, Scope};
use crate::compile::ir::{Atom, Body, Compound, Literal, Origin, Term, Variables, terms_of, variables, variables_of};
use crate::syntax::ast::Conditional;

/// For every instance of `given`, the atom holds; without an atom, there is no such instance.
struct Demand {
    atom: Option<Atom>,
    given: Vec<Literal>,
}

impl Demand {
    fn terms(&self) -> impl Iterator<Item = &Term> {
        self.atom.iter().flat_map(|atom| &atom.arguments).chain(self.given.iter().flat_map(Literal::terms))
    }
}

struct Alternative {
    condition: Vec<Literal>,
    demands: Vec<Demand>,
}

impl Normaliser<'_> {
    pub(super) fn disjunction(
        &mut self,
        elements: &[Conditional],
        mut body: Body,
        scope: &mut Scope,
    ) -> Result<(), TooMany> {
        let plain = elements
            .iter()
            .filter(|element| element.condition.is_empty())
            .filter_map(|element| element.literal.derivable());
        let mut atoms: Vec<_> = plain.map(|atom| self.atom(atom, scope, &mut body.literals)).collect();
        if atoms.len() == elements.len() {
            self.push(RuleKind::Disjunctive, atoms, body);
            return Ok(());
        }
        for term in atoms.iter_mut().flat_map(|atom| &mut atom.arguments) {
            self.name_result(term, &mut body.literals);
        }
        let head_terms: Vec<_> = atoms.iter().flat_map(|atom| atom.arguments.clone()).collect();
        let globals = variables(body.global_terms().chain(&head_terms));
        let unconditional =
            |atom| Alternative { condition: Vec::new(), demands: vec![Demand { atom: Some(atom), given: Vec::new() }] };
        let mut alternatives: Vec<_> = atoms.into_iter().map(unconditional).collect();
        for element in elements.iter().filter(|element| !element.condition.is_empty()) {
            for condition in unpool::literals(&element.condition)? {
                let mut scope = scope.clone();
                let condition = self.literals(&condition, &mut scope);
                alternatives.push(Alternative { condition, demands: self.demands(element, &mut scope)? });
            }
        }
        let used = alternatives.iter().flat_map(|alternative| {
            &variables_of(&alternative.condition) | &variables(alternative.demands.iter().flat_map(Demand::terms))
        });
        let key = used.filter(|variable| globals.contains(variable)).chain(self.parameters.clone()).collect();
        let group = self.share(body, &key, head_terms.iter());
        self.alternatives(alternatives, &group, &key);
        Ok(())
    }

    /// Pools and intervals in the literal are conjunctions, and an undefined instance demands nothing.
    fn demands(&mut self, element: &Conditional, scope: &mut Scope) -> Result<Vec<Demand>, TooMany> {
        let Some(pooled) = element.literal.derivable() else {
            let violations = unpool::literal(&element.literal.negated())?;
            return Ok(violations
                .into_iter()
                .map(|literal| Demand { atom: None, given: self.literals(&[literal], scope) })
                .collect());
        };
        let demand = |atom| {
            let mut given = Vec::new();
            let mut atom = self.atom(&atom, scope, &mut given);
            for term in &mut atom.arguments {
                self.name_result(term, &mut given);
            }
            Demand { atom: Some(atom), given }
        };
        Ok(unpool::term(pooled)?.into_iter().map(demand).collect())
    }

    fn alternatives(&mut self, alternatives: Vec<Alternative>, group: &Atom, key: &Variables) {
        let statement = self.statement;
        let locals = |alternative: &Alternative| {
            &(&variables_of(&alternative.condition) & &variables(alternative.demands.iter().flat_map(Demand::terms)))
                - key
        };
        let arity = key.len() + 1 + alternatives.iter().map(|alternative| locals(alternative).len()).max().unwrap_or(0);
        let members = self.rules.define("alternative", arity, Role::Member { key: key.len() }, statement);
        self.rules[members].defined = false;
        self.push(RuleKind::Alternatives(members), Vec::new(), vec![group.holds()].into());
        for (number, alternative) in alternatives.into_iter().enumerate() {
            let locals = locals(&alternative);
            let applies = self.rules.abbreviation("condition", &(key | &locals), statement);
            self.rules.shared_bodies.insert(applies.predicate);
            self.rules.derive(Some(&applies), [vec![group.holds()], alternative.condition].concat(), statement);
            let mut arguments = [terms_of(key), vec![Term::integer(number as i64)], terms_of(&locals)].concat();
            arguments.resize(arity, Term::Value(Value::PADDING));
            let chosen = Atom { predicate: members, arguments };
            self.push(RuleKind::Offer, vec![chosen.clone()], vec![applies.holds()].into());
            let mut satisfied = Body::from(vec![applies.holds()]);
            for Demand { atom, given } in alternative.demands {
                self.rules.derive(
                    atom.as_ref(),
                    [vec![chosen.holds(), applies.holds()], given.clone()].concat(),
                    statement,
                );
                match atom {
                    Some(atom) if given.is_empty() => satisfied.literals.push(atom.holds()),
                    atom => {
                        let alternatives = atom.iter().map(|atom| vec![atom.holds()]).collect();
                        satisfied.compounds.push(Compound::Conditional {
                            alternatives,
                            condition: given,
                            origin: Origin::default(),
                        });
                    }
                }
            }
            self.rules.derive(Some(&chosen), satisfied, statement);
        }
    }
}
