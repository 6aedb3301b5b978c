//! The values of variables while an instance is searched for.
//!
//! Invariant: [`Bindings::undo`] restores exactly what [`Bindings::checkpoint`] saw.

use hashbrown::HashMap;
use overground_dataflows::plan::{Comparison, UnaryOperator};
use overground_dataflows::values::{Symbols, Value};

use crate::compile::ir::{Term, Variable};

#[derive(Clone)]
pub(super) struct Bindings<'a> {
    symbols: &'a Symbols,
    values: HashMap<Variable, Value>,
    /// The variables in the order in which they were bound.
    order: Vec<Variable>,
    /// Tests of a value against a term that cannot be solved for its variables, such as `X*Y`. Each applies once its
    /// term is bound.
    deferred: Vec<(Value, Comparison, &'a Term)>,
}

#[derive(Clone, Copy)]
pub(super) struct Checkpoint {
    bound: usize,
    deferred: usize,
}

/// If the term is `factor * operand + offset` with constant factor and offset: `(operand, factor, offset)`.
fn linear(term: &Term) -> Option<(&Term, i64, i64)> {
    let Term::Binary(operator, sides, _) = term else { return None };
    let constants = sides.each_ref().map(|side| side.as_value().and_then(Value::as_integer));
    operator.linear(constants).map(|(side, factor, offset)| (&sides[side], factor, offset))
}

impl<'a> Bindings<'a> {
    pub fn new(symbols: &'a Symbols) -> Self {
        Self { symbols, values: HashMap::new(), order: Vec::new(), deferred: Vec::new() }
    }

    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint { bound: self.order.len(), deferred: self.deferred.len() }
    }

    pub fn undo(&mut self, checkpoint: Checkpoint) {
        for variable in self.order.drain(checkpoint.bound..) {
            self.values.remove(&variable);
        }
        self.deferred.truncate(checkpoint.deferred);
    }

    pub fn get(&self, variable: Variable) -> Option<Value> {
        self.values.get(&variable).copied()
    }

    pub fn bind(&mut self, variable: Variable, value: Value) {
        let earlier = self.values.insert(variable, value);
        debug_assert!(earlier.is_none(), "a variable is bound once");
        self.order.push(variable);
    }

    pub fn is_bound(&self, term: &Term) -> bool {
        match term {
            Term::Variable(variable, _) => self.values.contains_key(variable),
            _ => term.children().iter().all(|child| self.is_bound(child)),
        }
    }

    /// Whether a value for the term gives values to all of its variables.
    pub fn can_solve(&self, term: &Term) -> bool {
        match term {
            Term::Value(_) | Term::Variable(..) => true,
            Term::Function(_, arguments) => arguments.iter().all(|argument| self.can_solve(argument)),
            Term::Unary(UnaryOperator::Minus, operand, _) => self.can_solve(operand),
            _ => linear(term).map_or_else(|| self.is_bound(term), |(operand, ..)| self.can_solve(operand)),
        }
    }

    /// `None` if a variable is not bound, or an operation is undefined.
    pub fn value(&self, term: &Term) -> Option<Value> {
        match term {
            Term::Value(value) => Some(*value),
            Term::Variable(variable, _) => self.get(*variable),
            Term::Function(name, arguments) => self.symbols.function(*name, &self.values_of::<Vec<_>>(arguments)?).ok(),
            Term::Unary(operator, operand, _) => operator.apply(self.value(operand)?, self.symbols).ok(),
            Term::Binary(operator, sides, _) => operator.apply(self.value(&sides[0])?, self.value(&sides[1])?).ok(),
        }
    }

    pub fn is_undefined(&self, term: &Term) -> bool {
        self.is_bound(term) && self.value(term).is_none()
    }

    pub fn values_of<C: FromIterator<Value>>(&self, terms: &[Term]) -> Option<C> {
        terms.iter().map(|term| self.value(term)).collect()
    }

    /// Binds the variables of a term so that it has this value. Returns false if it cannot have it.
    pub fn unify(&mut self, term: &'a Term, value: Value) -> bool {
        match term {
            Term::Function(name, arguments) => {
                let parts = self.symbols.parts(value);
                parts.len() == arguments.len() + 1 && parts[0] == *name && self.unify_all(arguments, &parts[1..])
            }
            _ if self.is_bound(term) => self.value(term) == Some(value),
            Term::Variable(variable, _) => {
                self.bind(*variable, value);
                true
            }
            Term::Unary(UnaryOperator::Minus, operand, _) => {
                UnaryOperator::Minus.apply(value, self.symbols).is_ok_and(|negated| self.unify(operand, negated))
            }
            _ => {
                let Some((operand, factor, offset)) = linear(term) else {
                    self.defer(value, Comparison::Equal, term);
                    return true;
                };
                let multiple =
                    value.as_integer().map(|number| number - offset).filter(|multiple| multiple % factor == 0);
                multiple
                    .and_then(|multiple| Value::integer(multiple / factor))
                    .is_some_and(|solved| self.unify(operand, solved))
            }
        }
    }

    pub fn unify_all(&mut self, terms: &'a [Term], values: &[Value]) -> bool {
        terms.iter().zip(values).all(|(term, &value)| self.unify(term, value))
    }

    pub fn defer(&mut self, value: Value, comparison: Comparison, term: &'a Term) {
        self.deferred.push((value, comparison, term));
    }

    /// Whether the deferred tests hold, as far as their terms are bound.
    pub fn passes_deferred(&self) -> bool {
        let mut due = self.deferred.iter().filter(|(.., term)| self.is_bound(term));
        due.all(|&(value, comparison, term)| {
            self.value(term).is_some_and(|other| comparison.holds(value, other, self.symbols))
        })
    }

    /// Takes out the equations that [`Bindings::unify`] has deferred.
    pub fn take_deferred(&mut self) -> impl Iterator<Item = (&'a Term, Value)> {
        self.deferred.drain(..).map(|(value, _, term)| (term, value))
    }
}
