//! Terms and plain literals.

use std::sync::Arc;

use overground_dataflows::plan::{Comparison, FunctionId, PredicateId, Role, Sign, Wanted};

use super::{Normaliser, Scope};
use crate::builtin::{self, Builtin};
use crate::compile::callees::Callee;
use crate::compile::ir::{Atom, Call, Literal, Term};
use crate::syntax::ast::{self, LiteralKind, Signature, TermKind};
use crate::syntax::{Diagnostic, Span};

fn is_anonymous(term: &ast::Term) -> bool {
    matches!(&term.kind, TermKind::Variable(name) if name == "_")
}

/// Whether the term has `_` outside any operation.
fn has_wildcard(term: &ast::Term) -> bool {
    is_anonymous(term) || (matches!(term.kind, TermKind::Function(..)) && term.children().iter().any(has_wildcard))
}

/// A key for the positions of `_` among some terms, such as `.,f(_)`.
fn outline(terms: &[ast::Term]) -> String {
    let position = |term: &ast::Term| match &term.kind {
        TermKind::Function(name, arguments) if has_wildcard(term) => format!("{name}({})", outline(arguments)),
        _ => if is_anonymous(term) { "_" } else { "." }.to_owned(),
    };
    terms.iter().map(position).collect::<Vec<_>>().join(",")
}

impl Normaliser<'_> {
    /// A scope in which the variables of these terms are global.
    pub(super) fn scope<'t>(&mut self, terms: impl IntoIterator<Item = &'t ast::Term>) -> Scope {
        let mut scope = Scope::new();
        for term in terms {
            term.find(&mut |term| {
                if let (TermKind::Variable(name), false) = (&term.kind, is_anonymous(term)) {
                    scope.entry_ref(name).or_insert_with(|| self.rules.variable());
                }
                false
            });
        }
        scope
    }

    /// The value of a constant expression, if that is one integer.
    pub(super) fn integer(&self, term: &ast::Term) -> Option<i64> {
        let values = crate::syntax::Evaluator::new(self.symbols, self.constants, 1).values(term).ok()?;
        values.first()?.as_integer()
    }

    pub(super) fn terms(&mut self, terms: &[ast::Term], scope: &mut Scope, ranges: &mut Vec<Literal>) -> Vec<Term> {
        terms.iter().map(|term| self.term(term, scope, ranges)).collect()
    }

    /// Each interval becomes a variable, which a literal in `ranges` binds. An operation on
    /// constants that fails is left in, to drop the instance or refuse the shot like any other.
    pub(super) fn term(&mut self, term: &ast::Term, scope: &mut Scope, ranges: &mut Vec<Literal>) -> Term {
        let mut children = self.terms(term.children(), scope, ranges);
        let values: Option<Vec<_>> = children.iter().map(Term::as_value).collect();
        let mut next = || children.remove(0);
        let (folded, unfolded) = match &term.kind {
            TermKind::Value(value) => return Term::Value(*value),
            TermKind::Variable(_) if is_anonymous(term) => {
                return Term::Variable(self.rules.variable(), Some(term.span));
            }
            TermKind::Variable(name) => {
                return Term::Variable(
                    *scope.entry_ref(name).or_insert_with(|| self.rules.variable()),
                    Some(term.span),
                );
            }
            TermKind::Interval(_) => {
                let member = self.rules.variable();
                ranges.push(Literal::Range([member.into(), next(), next()], self.site(term.span)));
                return member.into();
            }
            TermKind::Now(field) => {
                let now = self.now(*field);
                ranges.push(now.holds());
                return now.arguments[0].clone();
            }
            TermKind::Call(..) => {
                let result = Term::from(self.rules.variable());
                ranges.push(self.call(term, result.clone(), children, Wanted::Value(true)));
                return result;
            }
            TermKind::Pool(_) => unreachable!("pools are spelled out first"),
            TermKind::Function(name, arguments) => {
                let constant = self.constants.get(name).copied().filter(|_| arguments.is_empty());
                // As in clingo, a `#const` takes precedence over a parameter of the same name.
                if let (None, [], Some(&parameter)) = (constant, &arguments[..], scope.get(name)) {
                    return Term::Variable(parameter, Some(term.span));
                }
                let name = self.symbols.constant(name, false);
                (constant.or_else(|| self.symbols.function(name, &values?).ok()), Term::Function(name, children))
            }
            TermKind::Unary(operator, _) => {
                let folded = values.and_then(|values| operator.apply(values[0], self.symbols).ok());
                (folded, Term::Unary(*operator, Box::new(next()), self.site(term.span)))
            }
            TermKind::Binary(operator, _) => {
                let folded = values.and_then(|values| operator.apply(values[0], values[1]).ok());
                (folded, Term::Binary(*operator, Box::new([next(), next()]), self.site(term.span)))
            }
        };
        folded.map_or(unfolded, Term::Value)
    }

    fn call(&mut self, call: &ast::Term, result: Term, arguments: Vec<Term>, wanted: Wanted) -> Literal {
        let name = if let TermKind::Call(name, _) = &call.kind { name.as_str() } else { "" };
        let function = self.callee(name, &arguments, call.span).unwrap_or_else(|error| {
            self.errors.push(error);
            0
        });
        Literal::Call(Call { function: FunctionId::at(function), result, arguments, wanted })
    }

    /// The position of a call's function. One of the user's replaces a built-in one of its name.
    fn callee(&mut self, name: &str, arguments: &[Term], span: Span) -> Result<usize, Diagnostic> {
        let is_shared = |(known, callee): &(String, Callee)| known == name && matches!(callee, Callee::Users(_));
        if let Some(position) = self.functions.iter().position(is_shared) {
            return Ok(position);
        }
        let callee = match (self.find_function)(name) {
            Some(function) => Callee::Users(function),
            None => {
                let unknown = || {
                    let builtin = Vec::from_iter(builtin::names()).join(", ");
                    let help =
                        format!("give it with `--functions FILE.py`, or through the library; built in are {builtin}");
                    Diagnostic::new(span, format!("there is no function `{name}`")).help(help)
                };
                let constants = Vec::from_iter(arguments.iter().map(Term::as_value));
                let builtin = Builtin::new(name, &constants, self.symbols).ok_or_else(unknown)?;
                Callee::Builtin(Arc::new(builtin.map_err(|cause| Diagnostic::new(span, cause))?), self.site(span))
            }
        };
        self.functions.push((name.into(), callee));
        Ok(self.functions.len() - 1)
    }

    /// Adds the literals for `&name(inputs; outputs)`. Several outputs are compared as one tuple.
    fn external_atom(
        &mut self,
        sign: Sign,
        call: &ast::Term,
        outputs: &[ast::Term],
        scope: &mut Scope,
        out: &mut Vec<Literal>,
    ) {
        let arguments = self.terms(call.children(), scope, out);
        let mut outputs = self.terms(outputs, scope, out);
        let holds = sign != Sign::Negative;
        let count = outputs.len();
        let literal = match count {
            0 => self.call(call, Term::integer(0), arguments, Wanted::Truth(holds)),
            _ => {
                let expected = if count == 1 {
                    outputs.remove(0)
                } else {
                    Term::Function(self.symbols.constant("", false), outputs)
                };
                let result = Term::from(self.rules.variable());
                out.push(Literal::Compare(Comparison::Equal, result.clone(), expected));
                self.call(call, result, arguments, Wanted::Value(holds))
            }
        };
        if let Literal::Call(Call { function, .. }) = &literal
            && let (2.., Some((name, Callee::Builtin(..)))) = (count, self.functions.get(function.index()))
        {
            self.errors.push(Diagnostic::new(call.span, format!("`{name}` has one output, and here it has {count}")));
        }
        out.push(literal);
    }

    fn resolve<'t>(&mut self, atom: &'t ast::Term) -> (PredicateId, &'t [ast::Term]) {
        let (name, negative, arguments) =
            atom.as_atom().expect("the parser checks atoms, and their pools are spelled out first");
        (self.predicate(Signature::new(name, negative, arguments.len())), arguments)
    }

    pub(super) fn atom(&mut self, atom: &ast::Term, scope: &mut Scope, ranges: &mut Vec<Literal>) -> Atom {
        let (predicate, arguments) = self.resolve(atom);
        Atom { predicate, arguments: self.terms(arguments, scope, ranges) }
    }

    pub(super) fn literals(&mut self, literals: &[ast::Literal], scope: &mut Scope) -> Vec<Literal> {
        let mut converted = Vec::new();
        for literal in literals {
            self.literal(literal, scope, &mut converted);
        }
        converted
    }

    /// Adds the literal, after the ranges of its intervals. Its pools must have been spelled out.
    pub(super) fn literal(&mut self, literal: &ast::Literal, scope: &mut Scope, out: &mut Vec<Literal>) {
        match &literal.kind {
            LiteralKind::Boolean(truth) if literal.sign.holds(*truth) => {}
            LiteralKind::Boolean(_) => out.push(Literal::never()),
            LiteralKind::Atom(atom) => {
                let (predicate, terms) = self.resolve(atom);
                self.atom_literal(literal.sign, predicate, terms, scope, out);
            }
            LiteralKind::Window(atom, asked, window) => {
                let (predicate, terms) = self.resolve(atom);
                let number = asked.as_ref().and_then(|asked| self.integer(asked));
                let reach = self.reach(window, terms, scope);
                let predicate = self.look_back(predicate, window.quantifier, reach, number);
                self.atom_literal(literal.sign, predicate, &[terms, asked.as_slice()].concat(), scope, out);
            }
            LiteralKind::Due(length) => out.push(self.due(length).holds()),
            LiteralKind::External(call, outputs) => self.external_atom(literal.sign, call, outputs, scope, out),
            LiteralKind::Comparison(first, chain) => {
                let mut left = self.term(first, scope, out);
                for (comparison, right) in chain {
                    let right = self.term(right, scope, out);
                    out.push(Literal::Compare(*comparison, std::mem::replace(&mut left, right.clone()), right));
                }
            }
        }
    }

    fn atom_literal(
        &mut self,
        sign: Sign,
        predicate: PredicateId,
        terms: &[ast::Term],
        scope: &mut Scope,
        out: &mut Vec<Literal>,
    ) {
        let atom = if sign != Sign::Positive && terms.iter().any(has_wildcard) {
            self.projection(predicate, terms, scope, out)
        } else {
            Atom { predicate, arguments: self.terms(terms, scope, out) }
        };
        out.push(Literal::Atom(sign, atom));
    }

    /// Under negation `_` means "for no value", so `not p(X,_)` reads a predicate of `X` alone.
    fn projection(
        &mut self,
        predicate: PredicateId,
        terms: &[ast::Term],
        scope: &mut Scope,
        ranges: &mut Vec<Literal>,
    ) -> Atom {
        let mut kept = Vec::new();
        let pattern = terms.iter().map(|term| self.pattern(term, &mut kept)).collect();
        let projected = *self.projections.entry((predicate, outline(terms))).or_insert_with(|| {
            let projected = self.rules.define("some", kept.len(), Role::Atom, self.statement);
            let head = Atom {
                predicate: projected,
                arguments: kept.iter().map(|(variable, _)| Term::clone(variable)).collect(),
            };
            self.rules.derive(Some(&head), vec![Atom { predicate, arguments: pattern }.holds()], self.statement);
            projected
        });
        Atom { predicate: projected, arguments: kept.iter().map(|(_, term)| self.term(term, scope, ranges)).collect() }
    }

    /// Replaces each largest subterm without `_` by a new variable. `kept` pairs the variables with those subterms.
    fn pattern<'t>(&mut self, term: &'t ast::Term, kept: &mut Vec<(Term, &'t ast::Term)>) -> Term {
        if let (TermKind::Function(name, arguments), true) = (&term.kind, has_wildcard(term)) {
            return Term::Function(
                self.symbols.constant(name, false),
                arguments.iter().map(|term| self.pattern(term, kept)).collect(),
            );
        }
        let variable = Term::from(self.rules.variable());
        if !is_anonymous(term) {
            kept.push((variable.clone(), term));
        }
        variable
    }
}
