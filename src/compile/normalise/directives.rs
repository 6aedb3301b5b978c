//! Weak constraints and directives, as rules for internal predicates.

use overground_dataflows::plan::{BinaryOperator, Comparison, ExternalValue, PredicateId, Role, RuleKind};

use super::{Normaliser, Scope};
use crate::compile::ir::{Atom, Body, Literal, Term};
use crate::compile::shown::as_term;
use crate::syntax::ast::{self, Directive};

impl Normaliser<'_> {
    pub(super) fn directive(&mut self, directive: Directive, terms: &[ast::Term], mut body: Body, scope: &mut Scope) {
        let about_atom =
            matches!(directive, Directive::Heuristic | Directive::Project | Directive::External | Directive::Query);
        let atom = about_atom.then(|| self.atom(&terms[0], scope, &mut body.literals));
        let terms = &terms[usize::from(about_atom)..];
        let mut arguments = self.terms(terms, scope, &mut body.literals);
        if matches!(directive, Directive::Cost | Directive::CostPerInstance | Directive::Heuristic) {
            for (argument, term) in arguments.iter_mut().zip(terms).take(2) {
                self.require_integer(argument, term);
            }
        }
        let role = match (directive, atom) {
            (Directive::External, Some(atom)) => return self.external(&atom, &arguments[0], &body),
            (Directive::Query, Some(atom)) => {
                arguments.push(as_term(&atom, &self.rules, self.symbols));
                body.literals.push(atom.holds());
                Role::Term
            }
            (_, Some(atom)) => {
                arguments.splice(..0, atom.arguments.iter().cloned());
                if let Some(binder) = self.add_binder(&atom, directive) {
                    body.literals.push(binder);
                }
                if directive == Directive::Project {
                    Role::Project(atom.predicate)
                } else {
                    Role::Heuristic(atom.predicate)
                }
            }
            (Directive::Show, _) => Role::Term,
            (Directive::Edge, _) => Role::Edge,
            _ => Role::Cost,
        };
        if directive == Directive::CostPerInstance {
            // No term of a program equals the padding value, so this tuple differs from those of all other statements.
            arguments.extend([
                Term::Value(overground_dataflows::values::Value::PADDING),
                Term::integer(self.statement.0.into()),
            ]);
            let named: std::collections::BTreeSet<_> = scope.values().copied().collect();
            arguments.extend(named.into_iter().map(Term::from));
        }
        let predicate = self.predicate_for(role, arguments.len());
        self.rules.derive(Some(&Atom { predicate, arguments }), body, self.statement);
    }

    /// The atom of `#heuristic` or `#project` binds variables, but need not be true.
    fn add_binder(&mut self, atom: &Atom, directive: Directive) -> Option<Literal> {
        let variables = crate::compile::ir::variables(&atom.arguments);
        if variables.is_empty() || directive == Directive::Project {
            return (!variables.is_empty()).then(|| atom.holds());
        }
        let any = self.rules.any_atom(atom.predicate);
        let domain = self.rules.define("domain", any.arguments.len(), Role::Atom, self.statement);
        self.rules.domains.insert(domain);
        self.rules.derive(Some(&any.of(domain)), vec![any.holds()], self.statement);
        Some(atom.of(domain).holds())
    }

    /// Wraps the term in `+ 0`, which drops the instance with a warning if the term is no integer.
    fn require_integer(&mut self, argument: &mut Term, written: &ast::Term) {
        if !matches!(argument, Term::Binary(..)) && argument.as_value().and_then(|value| value.as_integer()).is_none() {
            *argument = Term::Binary(
                BinaryOperator::Add,
                Box::new([argument.clone(), Term::integer(0)]),
                self.site(written.span),
            );
        }
    }

    /// Equal tuples of different statements count once, so they share a predicate. Shown terms do
    /// not, so that one over settled atoms stays settled.
    fn predicate_for(&mut self, role: Role, arity: usize) -> PredicateId {
        if let Some(&(.., known)) = self.shared.iter().find(|(other, width, _)| (other, *width) == (&role, arity)) {
            return known;
        }
        let purpose = match role {
            Role::Term => "show",
            Role::Cost => "cost",
            Role::Edge => "edge",
            Role::Project(_) => "project",
            _ => "heuristic",
        };
        let predicate = self.rules.define(purpose, arity, role.clone(), self.statement);
        if role == Role::Term {
            self.rules[predicate].shown = true;
        } else {
            self.shared.push((role, arity, predicate));
        }
        predicate
    }

    fn external(&mut self, atom: &Atom, value: &Term, body: &Body) {
        for (default, name) in ExternalValue::ALL {
            let name = self.symbols.constant(name, false);
            if value.as_value().is_none_or(|value| value == name) {
                let test = Literal::Compare(Comparison::Equal, value.clone(), Term::Value(name));
                self.push(RuleKind::External(default), vec![atom.clone()], body.with([test]));
            }
        }
    }
}
