//! What a shot asks about its answer, and what it assumes of it.

use hashbrown::{HashMap, HashSet};
use overground_dataflows::handoff::Assumption;
use overground_dataflows::plan::{Fault, PredicateId, Role};
use overground_dataflows::values::{LiveValues, Value};

use super::asked::{Asked, Shape};
use crate::input::shot::Question;
use crate::setup::Setup;
use crate::syntax::ast::{Signature, Term};
use crate::syntax::{Diagnostic, EvalError, Evaluator, Span, excerpt, explain_eval_error, parse_atom, with_room_for};

/// The most atoms that a shot may ask about, and the most that it may assume.
const MOST_ASKED: usize = 10_000;
const MOST_ASSUMED: usize = 1_000_000;
/// The most bytes of one atom that is asked about or assumed.
const LONGEST: usize = 1 << 16;

#[derive(Default)]
pub(crate) struct Questions {
    pub asked: Vec<Asked>,
    pub assumed: Vec<Assumption>,
    /// The predicates that the questions name, and that the program does not know.
    pub(super) unknown: Vec<Signature>,
    term_predicates: HashMap<Signature, Vec<PredicateId>>,
    /// The questions so far, to skip repeats. The lines of a tick may all put the same ones.
    texts: HashSet<(Question, String)>,
}

impl Questions {
    /// The span of an error counts from the start of `text`.
    pub(super) fn read(&mut self, question: Question, text: &str, setup: &Setup) -> Result<(), Diagnostic> {
        let refuse = |cause: String| Err(Diagnostic::new(Span::default(), cause));
        if text.len() > LONGEST {
            return refuse(format!("an atom in `{}` may have at most {LONGEST} bytes", question.name()));
        }
        if !self.texts.insert((question, text.into())) {
            return Ok(());
        }
        match (question, setup.obstacle_to_reasons()) {
            (Question::Ask, Some(obstacle)) => refuse(obstacle.into()),
            (Question::Ask, None) => with_room_for(text, || self.ask(text, setup)),
            (Question::Assume, _) => with_room_for(text, || self.assume(text, setup)),
        }
    }

    fn ask(&mut self, text: &str, setup: &Setup) -> Result<(), Diagnostic> {
        let (is_negated, atom) = parse_atom(text, &setup.symbols)?;
        if is_negated {
            return Err(Diagnostic::new(
                Span::default(),
                "ask about the atom without `not`: its reason says whether it holds",
            ));
        }
        if atom.first_variable().is_some() {
            self.add_pattern(&atom, text, setup)?;
        } else {
            for (predicate, row) in self.ground_atoms(&atom, text, MOST_ASKED, setup)? {
                let arguments = row.into_iter().map(Shape::Value).collect();
                self.asked.push(Asked { text: String::new(), name: String::new(), predicate, arguments });
            }
        }
        check_count(self.asked.len(), MOST_ASKED, atom.span)
    }

    fn add_pattern(&mut self, atom: &Term, text: &str, setup: &Setup) -> Result<(), Diagnostic> {
        let (name, negative, arguments) =
            atom.as_atom().ok_or_else(|| Diagnostic::new(atom.span, "a pattern cannot have a pool"))?;
        let evaluator = Evaluator::new(&setup.symbols, &setup.checked.constants, 1);
        let mut arguments: Vec<_> =
            arguments.iter().map(|term| Shape::of(term, text, &evaluator)).collect::<Result<_, _>>()?;
        let signature = Signature::new(name, negative, arguments.len());
        let predicates = match setup.resolver.find(name, negative, arguments.len()) {
            Some(predicate) => vec![predicate],
            None => {
                let term_predicates = self.predicates_of_term(name, negative, arguments.len(), setup);
                arguments = vec![Shape::Function(setup.symbols.constant(name, negative), arguments)];
                term_predicates
            }
        };
        for predicate in predicates {
            let (text, name) = (text[atom.span.range()].into(), signature.name.clone());
            self.asked.push(Asked { text, name, predicate, arguments: arguments.clone() });
        }
        Ok(())
    }

    /// For a name that is no predicate of the program: the predicates that may hold such a term as their one argument.
    /// Those are the predicates of `#show` statements, or else the one for stray facts.
    fn predicates_of_term(&mut self, name: &str, negative: bool, arity: usize, setup: &Setup) -> Vec<PredicateId> {
        let term_predicates =
            self.term_predicates.entry(Signature::new(name, negative, arity)).or_insert_with_key(|signature| {
                let showing = setup.checked.showing(setup.symbols.constant(name, negative), arity, &setup.symbols);
                if !showing.is_empty() {
                    return showing;
                }
                self.unknown.push(signature.clone());
                vec![setup.resolver.stray]
            });
        term_predicates.clone()
    }

    fn assume(&mut self, text: &str, setup: &Setup) -> Result<(), Diagnostic> {
        let (is_negated, atom) = parse_atom(text, &setup.symbols)?;
        if let Some(variable) = atom.first_variable() {
            let cause = format!("an assumption cannot have `{}`", excerpt(&text[variable.span.range()]));
            return Err(
                Diagnostic::new(variable.span, cause).help("name each atom, or derive one with a rule and assume that")
            );
        }
        for (predicate, arguments) in self.ground_atoms(&atom, text, MOST_ASSUMED, setup)? {
            if setup.checked.rules.predicates.get(predicate.index()).is_some_and(|shown| shown.role == Role::Term) {
                let error =
                    Diagnostic::new(atom.span, "this is a term that `#show` makes, and only an atom can be assumed");
                return Err(error.help("assume the atoms of its condition"));
            }
            self.assumed.push(Assumption { predicate, arguments, holds: !is_negated });
        }
        check_count(self.assumed.len(), MOST_ASSUMED, atom.span)
    }

    /// The predicate and the row that each atom has among the facts, with intervals and pools spelled out.
    fn ground_atoms(
        &mut self,
        atom: &Term,
        text: &str,
        most: usize,
        setup: &Setup,
    ) -> Result<Vec<(PredicateId, Vec<Value>)>, Diagnostic> {
        let Setup { resolver, symbols, checked, .. } = setup;
        let (evaluator, mut atoms) = (Evaluator::new(symbols, &checked.constants, most), Vec::new());
        let expanded = evaluator.facts(atom, false, &mut |(name, negative, arguments)| {
            if let Some(predicate) = resolver.find(name, negative, arguments.len()) {
                atoms.push((predicate, arguments.to_vec()));
            } else {
                let term = symbols.function(symbols.constant(name, negative), arguments);
                let term = term.map_err(|_| EvalError::Fault(atom.span, Fault::Term))?;
                let term_predicates = self.predicates_of_term(name, negative, arguments.len(), setup);
                atoms.extend(term_predicates.into_iter().map(|predicate| (predicate, vec![term])));
            }
            if atoms.len() > most { Err(EvalError::TooMany(atom.span)) } else { Ok(()) }
        });
        match (expanded, evaluator.undefined.get()) {
            (Err(EvalError::TooMany(span)), _) => Err(too_many(most, span)),
            (Err(failure), _) => Err(explain_eval_error(failure, text)),
            (Ok(()), Some(span)) => {
                Err(Diagnostic::new(span, format!("`{}` is undefined", excerpt(&text[span.range()]))))
            }
            (Ok(()), None) => Ok(atoms),
        }
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        for asked in &self.asked {
            asked.keep_alive(live);
        }
        for assumption in &self.assumed {
            live.keep(&assumption.arguments);
        }
    }
}

fn too_many(most: usize, span: Span) -> Diagnostic {
    Diagnostic::new(span, format!("this goes past the limit of {most} such atoms in a shot"))
}

fn check_count(count: usize, most: usize, span: Span) -> Result<(), Diagnostic> {
    if count > most { Err(too_many(most, span)) } else { Ok(()) }
}
