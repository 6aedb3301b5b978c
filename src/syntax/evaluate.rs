//! The values of terms without variables: in facts, and in the definitions of constants.

use std::cell::Cell;

use hashbrown::HashMap;
use overground_dataflows::plan::{Fault, MAX_INTERVAL, NoResult};
use overground_dataflows::values::{Symbols, Value};

use super::ast::{Term, TermKind};
use super::sources::Span;

/// A fact: its name, whether it is classically negated, and its arguments.
pub(crate) type Fact<'a> = (&'a str, bool, &'a [Value]);

/// The values of `#const` and `-c`.
pub(crate) type Constants = HashMap<String, Value>;

/// Why a term has no values.
#[derive(Clone, Copy, Debug)]
pub(crate) enum EvalError {
    Variable(Span),
    Fault(Span, Fault),
    /// The term stands for more values than the evaluator may make.
    TooMany(Span),
}

pub(crate) struct Evaluator<'a> {
    pub symbols: &'a Symbols,
    pub constants: &'a Constants,
    /// The most values that one term may stand for, and the most facts that one atom may.
    pub most: usize,
    /// An operation that was undefined, which dropped a value.
    pub undefined: Cell<Option<Span>>,
    /// Gives the values of a call, where there may be one.
    pub call: Option<Call<'a>>,
}

type Call<'a> = &'a dyn Fn(&str, &[Value]) -> Vec<Value>;
type Emit<'a> = &'a mut dyn FnMut(&[Value]) -> Result<(), EvalError>;

impl<'a> Evaluator<'a> {
    pub fn new(symbols: &'a Symbols, constants: &'a Constants, most: usize) -> Self {
        Self { symbols, constants, most, undefined: Cell::new(None), call: None }
    }

    /// Gives the name, the classical negation and the arguments of each fact that an atom stands for.
    pub fn facts(
        &self,
        atom: &Term,
        negative: bool,
        emit: &mut dyn FnMut(Fact<'_>) -> Result<(), EvalError>,
    ) -> Result<(), EvalError> {
        match &atom.kind {
            TermKind::Function(name, arguments) => {
                self.combinations(arguments, atom.span, &mut |values| emit((name, negative, values)))
            }
            TermKind::Unary(_, inner) => self.facts(inner, true, emit),
            _ => atom.children().iter().try_for_each(|atom| self.facts(atom, negative, emit)),
        }
    }

    pub fn values(&self, term: &Term) -> Result<Vec<Value>, EvalError> {
        let mut values = Vec::new();
        let mut keep = |result| match result {
            Ok(value) => {
                values.push(value);
                Ok(())
            }
            Err(NoResult::Undefined) => {
                self.undefined.set(Some(term.span));
                Ok(())
            }
            Err(NoResult::Overflow) => Err(EvalError::Fault(term.span, Fault::Overflow)),
        };
        let each = |apply: Emit<'_>| self.combinations(term.children(), term.span, apply);
        match &term.kind {
            TermKind::Value(value) => keep(Ok(*value))?,
            TermKind::Variable(_) | TermKind::Now(_) => return Err(EvalError::Variable(term.span)),
            TermKind::Call(name, _) => {
                let call = self.call.ok_or(EvalError::Variable(term.span))?;
                each(&mut |arguments| call(name, arguments).into_iter().try_for_each(|value| keep(Ok(value))))?;
            }
            TermKind::Function(name, arguments) if arguments.is_empty() => {
                keep(Ok(self.constants.get(name).copied().unwrap_or_else(|| self.symbols.constant(name, false))))?;
            }
            TermKind::Function(name, _) => {
                let name = self.symbols.constant(name, false);
                let too_large = |_| EvalError::Fault(term.span, Fault::Term);
                each(&mut |arguments| keep(Ok(self.symbols.function(name, arguments).map_err(too_large)?)))?;
            }
            TermKind::Unary(operator, _) => each(&mut |operand| keep(operator.apply(operand[0], self.symbols)))?,
            TermKind::Binary(operator, _) => each(&mut |sides| keep(operator.apply(sides[0], sides[1])))?,
            TermKind::Interval(_) => {
                let mut room = self.most as i64;
                each(&mut |bounds| {
                    let Some((low, high)) = bounds[0].as_integer().zip(bounds[1].as_integer()) else {
                        return keep(Err(NoResult::Undefined));
                    };
                    if high - low >= MAX_INTERVAL {
                        return Err(EvalError::Fault(term.span, Fault::Interval));
                    }
                    room -= (high - low + 1).max(0);
                    if room < 0 {
                        Err(EvalError::TooMany(term.span))
                    } else {
                        (low..=high).try_for_each(|number| keep(Ok(Value::count(number))))
                    }
                })?;
            }
            TermKind::Pool(alternatives) => {
                for alternative in alternatives {
                    values.extend(self.values(alternative)?);
                    if values.len() > self.most {
                        return Err(EvalError::TooMany(term.span));
                    }
                }
            }
        }
        Ok(values)
    }

    /// Each way to pick one value for every term.
    fn combinations(&self, terms: &[Term], span: Span, emit: Emit<'_>) -> Result<(), EvalError> {
        let (mut choices, mut count) = (Vec::new(), 1_usize);
        for term in terms {
            choices.push(self.values(term)?);
            count = count.saturating_mul(choices[choices.len() - 1].len());
            if count > self.most {
                return Err(EvalError::TooMany(span));
            }
            if count == 0 {
                return terms
                    .iter()
                    .find_map(Term::first_variable)
                    .map_or(Ok(()), |variable| Err(EvalError::Variable(variable.span)));
            }
        }
        let mut row: Vec<_> = choices.iter().map(|values| values[0]).collect();
        let mut picks = vec![0; terms.len()];
        for _ in 0..count {
            emit(&row)?;
            for index in (0..terms.len()).rev() {
                picks[index] = if picks[index] + 1 == choices[index].len() { 0 } else { picks[index] + 1 };
                row[index] = choices[index][picks[index]];
                if picks[index] > 0 {
                    break;
                }
            }
        }
        Ok(())
    }
}
