//! Parses a shot into rows. Nothing changes until all of it has been read.

use hashbrown::HashMap;
use overground_dataflows::plan::{MAX_INTERVAL, PredicateId};
use overground_dataflows::values::{Marker, Symbols, Value};
use smallvec::SmallVec;

use super::json;
use super::setup::Setup;
use crate::compile::{Lowered, other_arity};
use crate::shot::{Base, Located};
use crate::syntax::ast::Signature;
use crate::syntax::{Fact, FactReader, Form, line_and_column};
use crate::{Error, ErrorKind, Shot};

/// About what a fact takes, in the session and in the dataflow together.
const BYTES_PER_FACT: u64 = 128;

/// The predicates of one name, each with its arity and whether it is classically negated.
type Namesakes = SmallVec<[(usize, bool, PredicateId); 1]>;

/// Finds the predicate of a fact.
pub(super) struct Resolver {
    by_name: HashMap<String, Namesakes>,
    stray: PredicateId,
    /// How many predicates it knows. Rows that were read with fewer must be read again.
    pub known: usize,
}

impl Resolver {
    pub fn new(lowered: &Lowered) -> Self {
        let mut by_name: HashMap<_, SmallVec<_>> = HashMap::new();
        for (Signature { name, arity }, &id) in &lowered.signatures {
            by_name.entry(name.trim_start_matches('-').to_owned()).or_default().push((
                *arity,
                name.starts_with('-'),
                id,
            ));
        }
        Self { by_name, stray: lowered.stray, known: lowered.signatures.len() }
    }

    #[inline]
    fn find(&self, name: &str, negative: bool, arity: usize) -> Option<PredicateId> {
        self.by_name.get(name)?.iter().find(|known| (known.0, known.1) == (arity, negative)).map(|known| known.2)
    }

    /// The predicate and the arguments of a stray fact, if it has a predicate by now.
    pub fn adopt(&self, term: Value, symbols: &Symbols) -> Option<(PredicateId, Vec<Value>)> {
        let parts = symbols.parts(term);
        let (name, negative) = symbols.spelling(parts.first().copied().unwrap_or(term))?;
        let arguments = parts.get(1..).unwrap_or_default();
        Some((self.find(&name, negative, arguments.len())?, arguments.to_vec()))
    }
}

/// Facts, as runs of one predicate.
#[derive(Default)]
pub(super) struct Rows {
    runs: Vec<(PredicateId, usize, usize)>,
    values: Vec<Value>,
}

impl Rows {
    #[inline]
    fn push(&mut self, predicate: PredicateId, row: &[Value]) {
        match self.runs.last_mut() {
            Some((last, _, count)) if *last == predicate => *count += 1,
            _ => self.runs.push((predicate, row.len(), 1)),
        }
        self.values.extend(row.iter().copied());
    }

    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(PredicateId, &[Value])) {
        let mut rest = &self.values[..];
        for &(predicate, width, count) in &self.runs {
            (0..count).for_each(|_| visit(predicate, rest.split_off(..width).unwrap_or_default()));
        }
    }
}

#[derive(Default)]
pub(super) struct Parsed {
    /// All facts, unless the shot is a change to the one before.
    pub whole: Option<Rows>,
    pub remove: Rows,
    pub add: Rows,
    pub time: Option<i64>,
    /// Predicates that must be declared before it is read again: classical negation needs a
    /// constraint between two predicates, which stray facts do not have.
    pub undeclared: Vec<Signature>,
    /// Each with a key under which it is given only once.
    pub warnings: Vec<(String, String)>,
    pub known: usize,
}

impl Parsed {
    pub fn mark(&self, marker: &mut Marker<'_>) {
        self.whole.iter().chain([&self.remove, &self.add]).for_each(|rows| marker.mark(&rows.values));
    }
}

impl Located {
    /// `name:line:column` of an offset in the text.
    pub fn place(&self, offset: usize) -> String {
        let offset = (0..=offset.min(self.text.len())).rfind(|&at| self.text.is_char_boundary(at)).unwrap_or(0);
        let (line, column) = line_and_column(&self.text, offset);
        format!("{}:{}:{column}", self.name, self.line + line - 1)
    }
}

impl Shot {
    /// Where the shot starts.
    pub(super) fn place(&self) -> String {
        match &self.base {
            Base::Json(located) => located.place(0),
            Base::Facts(parts) if !parts.is_empty() => parts[0].place(0),
            _ => "<shot>:1:1".into(),
        }
    }
}

pub(super) struct Reading<'a> {
    setup: &'a Setup,
    reader: FactReader<'a>,
    pub parsed: Parsed,
    /// The predicate of the last fact, which the next is likely to have too.
    last: (Vec<u8>, bool, usize, PredicateId),
}

/// The list that facts are read into.
#[derive(Clone, Copy)]
pub(super) enum Part {
    Whole,
    Remove,
    Add,
}

pub(super) fn read(shot: &Shot, setup: &Setup) -> Result<Parsed, Error> {
    let most = (setup.max_memory / BYTES_PER_FACT).min(MAX_INTERVAL as u64) as usize;
    let reader = FactReader::new(&setup.symbols, &setup.checked.constants, most);
    let mut reading = Reading {
        setup,
        reader,
        parsed: Parsed { known: setup.resolver.known, ..Parsed::default() },
        last: Default::default(),
    };
    match &shot.base {
        Base::Previous => {}
        Base::Unreadable(error) => return Err(error.clone()),
        Base::Json(line) => json::read(line, &mut reading)?,
        Base::Facts(parts) => {
            reading.parsed.whole = Some(Rows::default());
            parts.iter().try_for_each(|part| {
                reading.facts(&part.text, Form::Facts, Part::Whole, &|offset| part.place(offset))
            })?;
        }
    }
    for (facts, part, name) in [(&shot.remove, Part::Remove, "<remove>"), (&shot.add, Part::Add, "<add>")] {
        for (line, fact) in (1..).zip(facts) {
            reading.facts(fact, Form::Atom, part, &|offset| {
                Located { text: fact.clone(), name: name.into(), line }.place(offset)
            })?;
        }
    }
    Ok(Parsed { time: shot.time.or(reading.parsed.time), ..reading.parsed })
}

impl Reading<'_> {
    /// `place` spells an offset in `text`.
    #[inline]
    pub fn facts(&mut self, text: &str, form: Form, part: Part, place: &dyn Fn(usize) -> String) -> Result<(), Error> {
        let (Setup { resolver, symbols, checked, .. }, Parsed { whole, remove, add, undeclared, warnings, .. }) =
            (self.setup, &mut self.parsed);
        let rows = match part {
            Part::Whole => whole.get_or_insert_default(),
            Part::Remove => remove,
            Part::Add => add,
        };
        let mut too_large = false;
        let result = self.reader.read(text, form, &mut |(name, negative, arguments): Fact<'_>| {
            let last = &mut self.last;
            if (last.0.len(), last.1, last.2) == (name.len(), negative, arguments.len())
                && last.0.iter().zip(name.bytes()).all(|(ours, theirs)| *ours == theirs)
            {
                return rows.push(last.3, arguments);
            }
            if let Some(predicate) = resolver.find(name, negative, arguments.len()) {
                name.as_bytes().clone_into(&mut last.0);
                (last.1, last.2, last.3) = (negative, arguments.len(), predicate);
                return rows.push(predicate, arguments);
            }
            if negative || resolver.by_name.contains_key(name) {
                let signature = Signature::new(name, negative, arguments.len());
                let key = signature.to_string();
                if warnings.iter().all(|(known, _)| *known != key) {
                    let at = || {
                        place(
                            (name.as_ptr() as usize)
                                .checked_sub(text.as_ptr() as usize)
                                .filter(|&at| at < text.len())
                                .unwrap_or(0),
                        )
                    };
                    warnings.extend(
                        other_arity(&signature, &checked.arities)
                            .map(|message| (key, format!("warning: {}: {message}", at()))),
                    );
                }
                if (negative || resolver.find(name, true, arguments.len()).is_some())
                    && !undeclared.contains(&signature)
                {
                    undeclared.extend([signature.complement(), signature]);
                }
            }
            match symbols.function(symbols.constant(name, negative), arguments) {
                Ok(term) => rows.push(resolver.stray, &[term]),
                Err(_) => too_large = true,
            }
        });
        if let Some(span) = self.reader.evaluator.undefined.take()
            && self.parsed.warnings.iter().all(|(key, _)| key != "undefined")
        {
            let message = crate::compile::undefined_operation(span).brief();
            self.parsed
                .warnings
                .push(("undefined".into(), format!("warning: {}: {message}", place(span.start as usize))));
        }
        let refuse = |offset, message: String| Error::new(ErrorKind::Shot, format!("{}: {message}", place(offset)));
        result.map_err(|error| refuse(error.span.start as usize, error.brief()))?;
        if too_large {
            Err(refuse(0, crate::limits::describe(overground_dataflows::plan::Fault::Term)))
        } else {
            Ok(())
        }
    }
}
