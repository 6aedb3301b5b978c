//! What a shot asks about its answer, what it assumes of it, and which answers it wants.

use hashbrown::{HashMap, HashSet};
use overground_dataflows::handoff::Assumption;
use overground_dataflows::plan::{Fault, PredicateId};
use overground_dataflows::values::{LiveValues, Value};

use super::asked::{Asked, Shape, Target};
use crate::error::{Error, ErrorKind};
use crate::input::shot::Question;
use crate::options::Overrides;
use crate::setup::Setup;
use crate::syntax::ast::{Signature, Term};
use crate::syntax::{
    Diagnostic, EvalError, Evaluator, Fact, Span, excerpt, explain_eval_error, parse_atom, parse_term, with_room_for,
};

/// The most atoms that a shot may ask about, and the most that it may assume.
const MOST_ASKED: usize = 10_000;
const MOST_ASSUMED: usize = 1_000_000;
/// The most bytes of one atom that is asked about or assumed.
const LONGEST: usize = 1 << 16;

#[derive(Default)]
pub(crate) struct Questions {
    pub asked: Vec<Asked>,
    pub assumed: Vec<Assumption>,
    pub overrides: Overrides,
    /// The predicates that the questions name, and that the program does not know.
    pub(super) unknown: Vec<Signature>,
    noted: HashSet<Signature>,
    /// What [`Checked::showing`](crate::compile::Checked::showing) has given for a name and an arity.
    showing: HashMap<(Value, usize), Vec<PredicateId>>,
    /// The questions so far, to skip repeats. The lines of a tick may all put the same ones.
    texts: HashSet<(Question, String)>,
}

impl Questions {
    /// The question about one atom or pattern.
    pub fn about(text: &str, setup: &Setup) -> Result<Self, Error> {
        let mut questions = Self::default();
        let refuse = |error: Diagnostic| Error::new(ErrorKind::Shot, format!("`{}`: {}", excerpt(text), error.brief()));
        questions.read(Question::Ask, text, setup).map_err(refuse).map(|()| questions)
    }

    /// The span of an error counts from the start of `text`.
    pub(super) fn read(&mut self, question: Question, text: &str, setup: &Setup) -> Result<(), Diagnostic> {
        let refuse = |cause: String| Err(Diagnostic::new(Span::default(), cause));
        if text.len() > LONGEST {
            return refuse(format!("an atom in `{}` may have at most {LONGEST} bytes", question.name()));
        }
        if !self.texts.insert((question, text.into())) {
            return Ok(());
        }
        match (question, setup.obstacle_to_reasons_under(&self.overrides)) {
            (Question::Ask, Some(obstacle)) => refuse(obstacle.into()),
            (Question::Ask, None) => with_room_for(text, || self.ask(text, setup)),
            (Question::Assume, _) => with_room_for(text, || self.assume(text, setup)),
        }
    }

    fn ask(&mut self, text: &str, setup: &Setup) -> Result<(), Diagnostic> {
        let (is_negated, atom) = match parse_atom(text, &setup.symbols) {
            Ok(parsed) => parsed,
            Err(error) => return if self.ask_about_term(text, setup)? { Ok(()) } else { Err(error) },
        };
        if is_negated {
            return Err(Diagnostic::new(
                Span::default(),
                "ask about the atom without `not`: its reason says whether it holds",
            ));
        }
        if atom.first_variable().is_some() {
            self.add_pattern(&atom, text, setup)?;
        } else {
            for_each_atom(&atom, text, MOST_ASKED, setup, &mut |fact @ (name, negative, arguments)| {
                let (predicate, row) = row_of(fact, setup)?;
                let shown = self.look_up_name(name, negative, arguments.len(), setup);
                let atom = Target { predicate, arguments: row.into_iter().map(Shape::Value).collect() };
                let shown =
                    if shown.is_empty() { Vec::new() } else { targets(&shown, &Shape::Value(term_of(fact, setup)?)) };
                self.asked.push(Asked { text: String::new(), atom: Some(atom), shown });
                Some(())
            })?;
        }
        check_count(self.asked.len(), MOST_ASKED, atom.span)
    }

    fn add_pattern(&mut self, atom: &Term, text: &str, setup: &Setup) -> Result<(), Diagnostic> {
        let (name, negative, arguments) =
            atom.as_atom().ok_or_else(|| Diagnostic::new(atom.span, "a pattern cannot have a pool"))?;
        let evaluator = Evaluator::new(&setup.symbols, &setup.checked.constants, 1);
        let shapes: Vec<_> =
            arguments.iter().map(|term| Shape::of(term, text, &evaluator)).collect::<Result<_, _>>()?;
        let term = Shape::Function(setup.symbols.constant(name, negative), shapes.clone());
        let shown = targets(&self.look_up_name(name, negative, shapes.len(), setup), &term);
        let own = match setup.resolver.find(name, negative, shapes.len()) {
            Some(predicate) => Target { predicate, arguments: shapes },
            None => Target { predicate: setup.resolver.stray, arguments: vec![term] },
        };
        self.asked.push(Asked { text: text[atom.span.range()].into(), atom: Some(own), shown });
        Ok(())
    }

    /// Asks about numbers, strings or tuples. Returns false if the text is no such term, or no `#show` can print it.
    fn ask_about_term(&mut self, text: &str, setup: &Setup) -> Result<bool, Diagnostic> {
        let symbols = &setup.symbols;
        let term = parse_term(text, symbols).filter(|_| !setup.checked.written().shown_terms().is_empty());
        let Some(term) = term else { return Ok(false) };
        let evaluator = Evaluator::new(symbols, &setup.checked.constants, MOST_ASKED);
        let shapes = match term.first_variable() {
            Some(_) => vec![Shape::of(&term, text, &evaluator)?],
            None => {
                let values = evaluator.values(&term).map_err(|failure| explain(failure, text, MOST_ASKED))?;
                values.into_iter().map(Shape::Value).collect()
            }
        };
        let before = self.asked.len();
        for shape in shapes {
            let (name, arity) = match &shape {
                Shape::Value(value) => {
                    symbols.parts(*value).split_first().map_or((*value, 0), |(name, rest)| (*name, rest.len()))
                }
                Shape::Function(name, arguments) => (*name, arguments.len()),
                Shape::Variable(_) => return Ok(false),
            };
            let shown = targets(self.showing(name, arity, setup), &shape);
            if !shown.is_empty() {
                self.asked.push(Asked { text: text[term.span.range()].into(), atom: None, shown });
            }
        }
        check_count(self.asked.len(), MOST_ASKED, term.span)?;
        Ok(self.asked.len() > before)
    }

    fn showing(&mut self, name: Value, arity: usize, setup: &Setup) -> &[PredicateId] {
        self.showing.entry((name, arity)).or_insert_with(|| setup.checked.showing(name, arity, &setup.symbols))
    }

    /// The predicates of the `#show` statements that may print a term of this form. Notes a name that is unknown.
    fn look_up_name(&mut self, name: &str, negative: bool, arity: usize, setup: &Setup) -> Vec<PredicateId> {
        let showing = self.showing(setup.symbols.constant(name, negative), arity, setup).to_vec();
        if showing.is_empty() && setup.resolver.find(name, negative, arity).is_none() {
            self.note_unknown(Signature::new(name, negative, arity));
        }
        showing
    }

    fn note_unknown(&mut self, signature: Signature) {
        if self.noted.insert(signature.clone()) {
            self.unknown.push(signature);
        }
    }

    fn assume(&mut self, text: &str, setup: &Setup) -> Result<(), Diagnostic> {
        let (is_negated, atom) = parse_atom(text, &setup.symbols)?;
        if let Some(variable) = atom.first_variable() {
            let cause = format!("an assumption cannot have `{}`", excerpt(&text[variable.span.range()]));
            return Err(
                Diagnostic::new(variable.span, cause).help("name each atom, or derive one with a rule and assume that")
            );
        }
        let mut is_only_shown = false;
        for_each_atom(&atom, text, MOST_ASSUMED, setup, &mut |fact @ (name, negative, written)| {
            let (predicate, arguments) = row_of(fact, setup)?;
            if predicate == setup.resolver.stray {
                let showing = self.showing(setup.symbols.constant(name, negative), written.len(), setup);
                is_only_shown |= showing.iter().any(|&shown| setup.checked.shows_by_name(shown));
                self.note_unknown(Signature::new(name, negative, written.len()));
            }
            self.assumed.push(Assumption { predicate, arguments, holds: !is_negated });
            Some(())
        })?;
        if is_only_shown {
            let error =
                Diagnostic::new(atom.span, "this is a term that `#show` makes, and only an atom can be assumed");
            return Err(error.help("assume the atoms of its condition"));
        }
        check_count(self.assumed.len(), MOST_ASSUMED, atom.span)
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        for argument in self.asked.iter().flat_map(Asked::targets).flat_map(|target| &target.arguments) {
            argument.keep_alive(live);
        }
        for assumption in &self.assumed {
            live.keep(&assumption.arguments);
        }
    }
}

fn targets(showing: &[PredicateId], term: &Shape) -> Vec<Target> {
    showing.iter().map(|&predicate| Target { predicate, arguments: vec![term.clone()] }).collect()
}

/// `None` if the term would be too large.
fn term_of((name, negative, arguments): Fact<'_>, setup: &Setup) -> Option<Value> {
    setup.symbols.function(setup.symbols.constant(name, negative), arguments).ok()
}

/// The predicate and the row that an atom has among the facts.
fn row_of(fact @ (name, negative, arguments): Fact<'_>, setup: &Setup) -> Option<(PredicateId, Vec<Value>)> {
    Some(match setup.resolver.find(name, negative, arguments.len()) {
        Some(predicate) => (predicate, arguments.to_vec()),
        None => (setup.resolver.stray, vec![term_of(fact, setup)?]),
    })
}

/// Spells out the intervals and pools of an atom. `visit` gives `None` for a term that is too large.
fn for_each_atom(
    atom: &Term,
    text: &str,
    most: usize,
    setup: &Setup,
    visit: &mut dyn FnMut(Fact<'_>) -> Option<()>,
) -> Result<(), Diagnostic> {
    let (evaluator, mut count) = (Evaluator::new(&setup.symbols, &setup.checked.constants, most), 0);
    let expanded = evaluator.facts(atom, false, &mut |fact| {
        count += 1;
        if count > most {
            return Err(EvalError::TooMany(atom.span));
        }
        visit(fact).ok_or(EvalError::Fault(atom.span, Fault::Term))
    });
    match (expanded, evaluator.undefined.get()) {
        (Err(failure), _) => Err(explain(failure, text, most)),
        (Ok(()), Some(span)) => Err(Diagnostic::new(span, format!("`{}` is undefined", excerpt(&text[span.range()])))),
        (Ok(()), None) => Ok(()),
    }
}

fn explain(failure: EvalError, text: &str, most: usize) -> Diagnostic {
    if let EvalError::TooMany(span) = failure { too_many(most, span) } else { explain_eval_error(failure, text) }
}

fn too_many(most: usize, span: Span) -> Diagnostic {
    Diagnostic::new(span, format!("this goes past the limit of {most} such atoms in a shot"))
}

fn check_count(count: usize, most: usize, span: Span) -> Result<(), Diagnostic> {
    if count > most { Err(too_many(most, span)) } else { Ok(()) }
}
