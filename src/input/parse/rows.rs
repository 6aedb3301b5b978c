//! A parsed shot: its facts as rows of values.

use std::hash::BuildHasher;
use std::sync::Arc;

use hashbrown::HashSet;
use overground_dataflows::plan::{Fault, MAX_INTERVAL, PredicateId};
use overground_dataflows::values::{LiveValues, Value};

use super::questions::Questions;
use crate::compile::{self, other_arity, undefined_operation};
use crate::error::{Error, ErrorKind};
use crate::input::budget::Budget;
use crate::input::events::{Argument, Events};
use crate::input::shot::{Listing, Question, Shot};
use crate::limits;
use crate::memory::{self, Gauge, Limit};
use crate::setup::Setup;
use crate::syntax::ast::Signature;
use crate::syntax::{Fact, FactReader, Form, excerpt};
use crate::term::Term;
use crate::time;

/// About what a fact takes, in the session and in the dataflow together.
const BYTES_PER_FACT: u64 = 128;

/// Facts, as runs of one predicate.
#[derive(Clone, Default)]
pub(crate) struct Rows {
    runs: Vec<(PredicateId, usize, usize)>,
    values: Vec<Value>,
}

impl Rows {
    #[inline]
    pub fn push(&mut self, predicate: PredicateId, row: &[Value]) {
        match self.runs.last_mut() {
            Some((last, _, count)) if *last == predicate => *count += 1,
            _ => self.runs.push((predicate, row.len(), 1)),
        }
        self.values.extend(row.iter().copied());
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    #[inline]
    pub fn for_each<'a>(&'a self, mut visit: impl FnMut(PredicateId, &'a [Value])) {
        let mut rest = &self.values[..];
        for &(predicate, width, count) in &self.runs {
            for _ in 0..count {
                visit(predicate, rest.split_off(..width).unwrap_or_default());
            }
        }
    }

    /// For each run: its predicate, the width of its rows, and their values.
    pub fn runs(&self) -> impl Iterator<Item = (PredicateId, usize, &[Value])> {
        let mut rest = &self.values[..];
        self.runs.iter().map(move |&(predicate, width, count)| {
            (predicate, width, rest.split_off(..width * count).unwrap_or_default())
        })
    }

    pub fn for_each_in_reverse<'a>(&'a self, mut visit: impl FnMut(PredicateId, &'a [Value])) {
        let mut rest = &self.values[..];
        for &(predicate, width, count) in self.runs.iter().rev() {
            for _ in 0..count {
                visit(predicate, rest.split_off(rest.len() - width..).unwrap_or_default());
            }
        }
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        live.keep(&self.values);
    }
}

/// One change to the standing facts.
#[derive(Default)]
pub(crate) struct Edit {
    /// All standing facts, or `None` if the edit starts from the facts before.
    pub whole: Option<Rows>,
    pub remove: Rows,
    pub add: Rows,
}

#[derive(Default)]
pub(crate) struct Parsed {
    /// The edits in order. A tick may have several.
    pub edits: Vec<Edit>,
    pub events: Rows,
    /// New input tables that replace the earlier ones, and their facts.
    pub tables: Option<(Arc<Listing>, Rows)>,
    pub time: Option<i64>,
    pub questions: Questions,
    /// Predicates that must be declared, after which the shot must be parsed again.
    pub undeclared: Vec<Signature>,
    /// Each warning after a key. A session gives only one warning for each key.
    pub warnings: Vec<(String, String)>,
    pub known: usize,
}

impl Parsed {
    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        let rows = self.edits.iter().flat_map(|edit| edit.whole.iter().chain([&edit.remove, &edit.add]));
        for rows in rows.chain([&self.events]) {
            rows.keep_alive(live);
        }
        self.questions.keep_alive(live);
    }
}

/// Why a shot's facts were not taken in.
#[derive(Clone)]
pub(crate) enum Rejection {
    Refused(Error),
    /// The facts do not fit, but may once all that is only retained has been freed.
    OutOfMemory,
}

impl Rejection {
    /// The error with which `shot` is refused.
    pub fn into_error(self, shot: &Shot, limit: Limit) -> Error {
        match self {
            Self::Refused(error) => error,
            Self::OutOfMemory => {
                let what = match shot.tick() {
                    Some(tick) => format!("the facts of the tick at {}", time::spell(tick)),
                    None => "the shot's facts".into(),
                };
                let limit = memory::describe(limit.bytes());
                Error::new(ErrorKind::Limit, format!("{}: {what} do not fit the memory limit of {limit}", shot.place()))
            }
        }
    }
}

/// The list that facts are read into.
#[derive(Clone, Copy)]
pub(in crate::input) enum Part {
    Whole,
    Remove,
    Add,
    Events,
}

/// What an atom of a shot switches.
#[derive(Clone, Copy)]
pub(in crate::input) enum Switching {
    Part,
    /// An external, with its new value.
    External(Option<bool>),
}

#[derive(Default)]
struct LastPredicate {
    name: Vec<u8>,
    negative: bool,
    arity: usize,
    id: PredicateId,
}

/// Puts facts into the rows of their predicates.
struct Sorter<'a> {
    setup: &'a Setup,
    parsed: Parsed,
    edit: Edit,
    /// The predicate of the last fact, which the next is likely to have too.
    last: LastPredicate,
    too_large: bool,
    gauge: Gauge,
}

impl Sorter<'_> {
    #[inline]
    fn rows(&mut self, part: Part) -> &mut Rows {
        match part {
            Part::Whole => self.edit.whole.get_or_insert_default(),
            Part::Remove => &mut self.edit.remove,
            Part::Add => &mut self.edit.add,
            Part::Events => &mut self.parsed.events,
        }
    }

    #[inline]
    fn add(&mut self, (name, negative, arguments): Fact<'_>, part: Part, place: impl FnOnce() -> String) {
        if !self.gauge.step() {
            return;
        }
        let last = &mut self.last;
        let is_same = (last.name.len(), last.negative, last.arity) == (name.len(), negative, arguments.len())
            && last.name.iter().zip(name.bytes()).all(|(ours, theirs)| *ours == theirs);
        if !is_same {
            let Some(predicate) = self.setup.resolver.find(name, negative, arguments.len()) else {
                return self.add_stray((name, negative, arguments), part, place);
            };
            name.as_bytes().clone_into(&mut last.name);
            last.negative = negative;
            last.arity = arguments.len();
            last.id = predicate;
        }
        let predicate = last.id;
        self.rows(part).push(predicate, arguments);
    }

    /// Adds the facts that switch a part or an external. The error says why the program has no such switch.
    fn switch(&mut self, (name, negative, arguments): Fact<'_>, switching: Switching) -> Result<(), String> {
        let Setup { symbols, lowered, checked: program, checks_switches, .. } = self.setup;
        if !checks_switches {
            return Ok(());
        }
        let signature = Signature::new(name, negative, arguments.len());
        let Switching::External(value) = switching else {
            if !program.has_part(&signature) {
                return Err(format!("the program has no part `{}`", excerpt(&signature.to_string())));
            }
            if let Some(&guard) = lowered.signatures.get(&compile::guard_of(&signature.name, signature.arity)) {
                self.edit.add.push(guard, arguments);
            }
            return Ok(());
        };
        if !program.has_externals_of(&signature) {
            return Err(format!("the program has no `#external` for `{}`", excerpt(&signature.to_string())));
        }
        let atom =
            symbols.function(symbols.constant(name, negative), arguments).map_err(|_| limits::describe(Fault::Term))?;
        // One shot may set an external several times, and the last counts.
        if !self.edit.add.is_empty() {
            self.parsed.edits.push(std::mem::take(&mut self.edit));
        }
        for other in compile::EXTERNAL_VALUES {
            let switch = compile::externals_with(other);
            match lowered.signatures.get(&switch) {
                Some(&id) if other == value => self.edit.add.push(id, &[atom]),
                Some(&id) => self.edit.remove.push(id, &[atom]),
                None if self.parsed.undeclared.contains(&switch) => {}
                None => self.parsed.undeclared.push(switch),
            }
        }
        Ok(())
    }

    fn add_stray(&mut self, (name, negative, arguments): Fact<'_>, part: Part, place: impl FnOnce() -> String) {
        let Setup { resolver, symbols, checked, .. } = self.setup;
        if negative || resolver.knows_name(name) {
            let signature = Signature::new(name, negative, arguments.len());
            let key = signature.to_string();
            if self.parsed.warnings.iter().all(|(known, _)| *known != key)
                && let Some(message) = other_arity(&signature, &checked.arities)
            {
                self.parsed.warnings.push((key, format!("warning: {}: {message}", place())));
            }
            if resolver.needs_predicate(name, negative, arguments.len()) && !self.parsed.undeclared.contains(&signature)
            {
                self.parsed.undeclared.extend([signature.complement(), signature]);
            }
        }
        match symbols.function(symbols.constant(name, negative), arguments) {
            Ok(term) => self.rows(part).push(resolver.stray, &[term]),
            Err(_) => self.too_large = true,
        }
    }
}

/// Reads one shot into rows. The session's facts do not change until all of it has been read.
pub(in crate::input) struct Reading<'a> {
    reader: FactReader<'a>,
    sorter: Sorter<'a>,
    values: Vec<Value>,
    /// The hashes of the events so far, while equal events are looked for.
    hashes: Option<HashSet<u64>>,
    /// The number that the shot gives itself. It is known even if the shot is refused.
    pub number: Option<u64>,
}

pub(in crate::input) fn refusal(place: &str, cause: &str) -> Error {
    Error::new(ErrorKind::Shot, format!("{place}: {cause}"))
}

/// Refuses a line, a row or a field that goes past the budget.
pub(in crate::input) fn past_limit(place: &str, what: &str, budget: Budget) -> Error {
    refusal(place, &format!("{what} is {}", budget.too_long()))
}

impl<'a> Reading<'a> {
    pub fn new(setup: &'a Setup) -> Self {
        let most = (setup.limit.bytes() / BYTES_PER_FACT).min(MAX_INTERVAL as u64) as usize;
        let parsed = Parsed { known: setup.resolver.known, ..Parsed::default() };
        let mut reader = FactReader::new(&setup.symbols, &setup.checked.constants, most);
        reader.most_tokens = Budget::new(setup.limit.bytes()).tokens();
        Self {
            reader,
            sorter: Sorter {
                setup,
                parsed,
                edit: Edit::default(),
                last: Default::default(),
                too_large: false,
                gauge: Gauge::new(setup.limit),
            },
            values: Vec::new(),
            hashes: None,
            number: None,
        }
    }

    /// Whether reading was given up at the memory limit.
    pub fn is_out_of_memory(&self) -> bool {
        self.sorter.gauge.is_exceeded()
    }

    pub fn most_tokens(&self) -> usize {
        self.reader.most_tokens
    }

    pub fn set_time(&mut self, time: i64) {
        self.sorter.parsed.time = Some(time);
    }

    /// Makes the shot state all of its facts, even if there are none.
    pub fn start_whole(&mut self) {
        self.sorter.rows(Part::Whole);
    }

    /// Ends the current edit, so that what is read next is applied after it.
    pub fn end_edit(&mut self) {
        let edit = &mut self.sorter.edit;
        if edit.whole.is_some() || !edit.remove.is_empty() || !edit.add.is_empty() {
            self.sorter.parsed.edits.push(std::mem::take(edit));
        }
    }

    pub fn finish(mut self) -> Parsed {
        self.end_edit();
        self.sorter.parsed
    }

    /// Reads the facts in `text`. `place` turns an offset in it into a place for messages.
    #[inline]
    pub fn facts(&mut self, text: &str, form: Form, part: Part, place: &dyn Fn(usize) -> String) -> Result<(), Error> {
        let offset =
            |name: &str| (name.as_ptr() as usize).checked_sub(text.as_ptr() as usize).filter(|&at| at < text.len());
        let result = self.reader.read(text, form, &mut |fact: Fact<'_>| {
            self.sorter.add(fact, part, || place(offset(fact.0).unwrap_or(0)));
            !self.sorter.gauge.is_exceeded()
        });
        self.check_size(|| place(0))?;
        let warnings = &mut self.sorter.parsed.warnings;
        if let Some(span) = self.reader.evaluator.undefined.take()
            && warnings.iter().all(|(key, _)| key != "undefined")
        {
            warnings.push((
                "undefined".into(),
                format!("warning: {}: {}", place(span.start as usize), undefined_operation(span).brief()),
            ));
        }
        result.map_err(|error| refusal(&place(error.span.start as usize), &error.brief()))
    }

    /// As [`Reading::facts`], for the text of one atom.
    pub fn switches(&mut self, text: &str, switching: Switching, place: &dyn Fn(usize) -> String) -> Result<(), Error> {
        let mut complaint = None;
        let result = self.reader.read(text, Form::Atom, &mut |fact: Fact<'_>| {
            if complaint.is_none() {
                complaint = self.sorter.switch(fact, switching).err();
            }
            self.sorter.gauge.step()
        });
        self.check_size(|| place(0))?;
        result.map_err(|error| refusal(&place(error.span.start as usize), &error.brief()))?;
        complaint.map_or(Ok(()), |cause| Err(refusal(&place(0), &cause)))
    }

    /// As [`Reading::facts`], for the text of one question.
    pub fn question(&mut self, question: Question, text: &str, place: &dyn Fn(usize) -> String) -> Result<(), Error> {
        let Sorter { parsed, setup, .. } = &mut self.sorter;
        parsed
            .questions
            .read(question, text, setup)
            .map_err(|error| refusal(&place(error.span.start as usize), &error.brief()))?;
        for signature in parsed.questions.unknown.drain(..) {
            let cause = format!("`{}` names `{signature}`, which the program does not know", question.name());
            parsed.warnings.push((format!("question {signature}"), format!("warning: {}: {cause}", place(0))));
        }
        Ok(())
    }

    pub fn term(&mut self, fact: &Term, part: Part, place: &dyn Fn() -> String) -> Result<(), Error> {
        let refuse = |cause: String| refusal(&place(), &cause);
        let (name, negative, arguments) = fact.as_atom().map_err(refuse)?;
        self.values.clear();
        for argument in arguments {
            self.values.push(argument.intern(&self.sorter.setup.symbols).map_err(refuse)?);
        }
        self.sorter.add((name, negative, &self.values), part, place);
        self.check_size(place)
    }

    /// From here on, the first event of a record that equals an earlier one gets a warning, if the program counts or sums.
    pub fn look_for_equal_events(&mut self) {
        self.hashes = self.sorter.setup.checked.counts_or_sums.then(HashSet::new);
    }

    pub fn events(&mut self, events: &Events) -> Result<(), Error> {
        let symbols = &self.sorter.setup.symbols;
        events.for_each(|head, arguments| {
            self.values.clear();
            self.values.extend(arguments.map(|argument| match argument {
                Argument::Integer(number) => Value::count(number),
                Argument::Row => Value::count(events.row),
                Argument::String(text) => symbols.string(text),
                Argument::Constant(name) => symbols.constant(name, false),
            }));
            self.sorter.add((&head.name, head.negative, &self.values), Part::Events, || events.place());
            if let Some(hashes) = self.hashes.as_mut().filter(|_| self.sorter.setup.resolver.knows_name(&head.name))
                && !hashes.insert(hashes.hasher().hash_one((&head.name, head.negative, &self.values)))
            {
                self.hashes = None;
                let cause = format!(
                    "this record makes the same `{}` as an earlier one of its tick, so the two count as one",
                    head.name
                );
                let warning = format!("warning: {}: {cause}; `@row` in the pattern tells them apart", events.place());
                self.sorter.parsed.warnings.push(("equal events".into(), warning));
            }
        });
        self.check_size(|| events.place())
    }

    fn check_size(&self, place: impl FnOnce() -> String) -> Result<(), Error> {
        if self.sorter.gauge.is_exceeded() {
            return Err(refusal(&place(), "the memory limit is reached"));
        }
        if self.sorter.too_large { Err(refusal(&place(), &limits::describe(Fault::Term))) } else { Ok(()) }
    }
}
