//! A pattern such as `alarm(_)`, which selects atoms by their text and so needs no session.

use overground_dataflows::values::Symbols;

use crate::error::{Error, ErrorKind};
use crate::options::words;
use crate::syntax::ast::{self, Signature, TermKind};
use crate::syntax::{Constants, Evaluator, excerpt, parse_atom, with_room_for};
use crate::term::Term;

/// The most bytes of a pattern, and the most arguments. They bound the depth of its terms too.
const LONGEST: usize = 1024;

#[derive(Debug)]
enum Shape {
    Term(Term),
    /// `_`, or a variable, which stands for the same term wherever it occurs.
    Variable(String),
    Function(String, Vec<Shape>),
}

#[derive(Debug)]
pub(crate) struct Pattern {
    pub text: String,
    pub signature: Signature,
    arguments: Vec<Shape>,
}

fn shapes(terms: &[ast::Term], evaluator: &Evaluator<'_>) -> Option<Vec<Shape>> {
    let shape = |term: &ast::Term| match &term.kind {
        TermKind::Variable(name) => Some(Shape::Variable(name.clone())),
        TermKind::Function(name, inner) if term.first_variable().is_some() => {
            Some(Shape::Function(name.clone(), shapes(inner, evaluator)?))
        }
        _ => match evaluator.values(term).as_deref() {
            Ok(&[value]) => Some(Shape::Term(Term::of(value, evaluator.symbols))),
            _ => None,
        },
    };
    terms.iter().map(shape).collect()
}

fn matches<'a>(shapes: &'a [Shape], terms: &'a [Term], bound: &mut Vec<(&'a str, &'a Term)>) -> bool {
    shapes.len() == terms.len()
        && shapes.iter().zip(terms).all(|(shape, term)| match (shape, term) {
            (Shape::Term(wanted), _) => wanted == term,
            (Shape::Variable(name), _) if name == "_" => true,
            (Shape::Variable(name), _) => {
                bound.push((name, term));
                bound.iter().all(|(other, known)| other != name || *known == term)
            }
            (Shape::Function(wanted, inner), Term::Function { name, arguments, negative: false }) => {
                wanted == name && matches(inner, arguments, bound)
            }
            (Shape::Function(..), _) => false,
        })
}

impl Pattern {
    /// `alarm/1` is the same as `alarm(_)`.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let wrong = |cause: &str| Error::new(ErrorKind::Options, format!("`{}` is no pattern: {cause}", excerpt(text)));
        let whole = words::signature(text).ok().filter(|(name, _)| crate::syntax::is_predicate_name(name));
        if text.len() > LONGEST || whole.as_ref().is_some_and(|&(_, arity)| arity > LONGEST) {
            return Err(wrong(&format!("it may have {LONGEST} bytes, and as many arguments")));
        }
        if let Some((name, arity)) = whole {
            let arguments = (0..arity).map(|_| Shape::Variable("_".into())).collect();
            return Ok(Self { text: text.into(), signature: Signature { name, arity }, arguments });
        }
        with_room_for(text, || {
            let (symbols, constants) = (Symbols::default(), Constants::default());
            let (is_negated, atom) = parse_atom(text, &symbols).map_err(|error| wrong(&error.brief()))?;
            let parts = atom.as_atom().filter(|_| !is_negated);
            let (name, negative, terms) = parts.ok_or_else(|| wrong("it must be one atom, without `not`"))?;
            let arguments = shapes(terms, &Evaluator::new(&symbols, &constants, 1));
            let arguments = arguments.ok_or_else(|| wrong("each argument must be one term, or `_`"))?;
            Ok(Self { text: text.into(), signature: Signature::new(name, negative, arguments.len()), arguments })
        })
    }

    /// For each argument: its term, or `None` if it has a variable.
    pub fn columns(&self) -> impl Iterator<Item = Option<&Term>> {
        self.arguments.iter().map(|shape| if let Shape::Term(term) = shape { Some(term) } else { None })
    }

    pub fn matches(&self, atom: &str) -> bool {
        let has_name = atom.strip_prefix(&self.signature.name).is_some_and(|it| it.is_empty() || it.starts_with('('));
        has_name
            && Term::from_spelling(atom).is_some_and(|it| matches(&self.arguments, it.arguments(), &mut Vec::new()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_selects_atoms_by_name_arity_and_arguments() {
        let atoms = ["p", "p(1)", "p(1,1)", "p(1,2)", "p(f(\"a,b\"),-2)", "-p(1)", "pq(1)", "\"p(1)\""];
        for (text, wanted) in [
            ("p", &["p"][..]),
            ("p/1", &["p(1)"]),
            ("-p(_)", &["-p(1)"]),
            ("p(X,X)", &["p(1,1)"]),
            ("p(1,_)", &["p(1,1)", "p(1,2)"]),
            ("p(f(_), -2)", &["p(f(\"a,b\"),-2)"]),
        ] {
            let pattern = Pattern::parse(text).unwrap();
            assert_eq!(Vec::from_iter(atoms.into_iter().filter(|atom| pattern.matches(atom))), wanted, "{text}");
        }
        for text in ["", "p(", "not p", "p(1..2)", "p(X+1)", "p(1;2)", "p/9999"] {
            assert!(Pattern::parse(text).is_err(), "{text}");
        }
    }
}
