//! Reads the facts, events, switches and questions of one shot, in whatever form they come.

use std::hash::BuildHasher;

use hashbrown::HashSet;
use overground_dataflows::plan::{Fault, MAX_INTERVAL};
use overground_dataflows::values::Value;

use super::chunk::{Chunk, Event};
use super::collector::{FactList, RowCollector};
use super::rows::{Parsed, Rejection, refusal};
use crate::compile::undefined_operation;
use crate::error::Error;
use crate::input::budget::Budget;
use crate::input::events::Events;
use crate::input::shot::{Question, Switch};
use crate::limits;
use crate::options::Overrides;
use crate::setup::Setup;
use crate::syntax::{Fact, FactReader, Form};
use crate::term::Term;

/// About what a fact takes, in the session and in the dataflow together.
const BYTES_PER_FACT: u64 = 128;
/// The texts of this many records are looked up together.
const RECORDS_AT_ONCE: usize = 128;

/// Reads one shot into rows. The session's facts do not change until all of it has been read.
pub(in crate::input) struct ShotReader<'a> {
    pub fact_reader: FactReader<'a>,
    collector: RowCollector<'a>,
    values: Vec<Value>,
    /// The hashes of the events so far, while equal events are looked for.
    hashes: Option<HashSet<u64>>,
    /// The number that the shot gives itself. It is known even if the shot is refused.
    pub number: Option<u64>,
    /// The `@seq` of the last record, and the milliseconds in a unit of `@time`.
    pub sequence: i64,
    unit: i64,
}

impl<'a> ShotReader<'a> {
    pub fn new(setup: &'a Setup) -> Self {
        let most = (setup.limit.bytes() / BYTES_PER_FACT).min(MAX_INTERVAL as u64) as usize;
        let mut fact_reader = FactReader::new(&setup.symbols, &setup.checked.constants, most);
        fact_reader.most_tokens = Budget::new(setup.limit.bytes()).tokens();
        Self {
            fact_reader,
            collector: RowCollector::new(setup),
            values: Vec::new(),
            hashes: None,
            number: None,
            sequence: 0,
            unit: setup.now_unit(),
        }
    }

    pub fn set_time(&mut self, time: i64) {
        self.collector.parsed.time = Some(time);
    }

    /// Makes the shot state all of its facts, even if there are none.
    pub fn start_whole(&mut self) {
        self.collector.rows(FactList::Whole);
    }

    /// Ends the current edit, so that what is read next is applied after it.
    pub fn end_edit(&mut self) {
        let edit = &mut self.collector.edit;
        if edit.whole.is_some() || !edit.remove.is_empty() || !edit.add.is_empty() {
            self.collector.parsed.edits.push(std::mem::take(edit));
        }
    }

    /// The rows, or why there are none. `result` is how reading has ended.
    pub fn finish(mut self, result: Result<(), Error>) -> Result<Parsed, Rejection> {
        self.end_edit();
        match result {
            Ok(()) => Ok(self.collector.parsed),
            Err(_) if self.collector.gauge.is_exceeded() => Err(Rejection::OutOfMemory),
            Err(error) => Err(Rejection::Refused(error)),
        }
    }

    /// Reads the facts in `text`. `place` turns an offset in it into a place for messages.
    #[inline]
    pub fn facts(
        &mut self,
        text: &str,
        form: Form,
        list: FactList,
        place: &dyn Fn(usize) -> String,
    ) -> Result<(), Error> {
        let offset =
            |name: &str| (name.as_ptr() as usize).checked_sub(text.as_ptr() as usize).filter(|&at| at < text.len());
        let result = self.fact_reader.read(text, form, &mut |fact: Fact<'_>| {
            self.collector.add(fact, list, || place(offset(fact.0).unwrap_or(0)));
            !self.collector.gauge.is_exceeded()
        });
        self.check_size(|| place(0))?;
        let warnings = &mut self.collector.parsed.warnings;
        if let Some(span) = self.fact_reader.evaluator.undefined.take()
            && warnings.iter().all(|(key, _)| key != "undefined")
        {
            warnings.push((
                "undefined".into(),
                format!("warning: {}: {}", place(span.start as usize), undefined_operation(span).brief()),
            ));
        }
        result.map_err(|error| refusal(&place(error.span.start as usize), &error.brief()))
    }

    /// As [`ShotReader::facts`], for the text of one atom.
    pub fn switches(&mut self, text: &str, switch: Switch, place: &dyn Fn(usize) -> String) -> Result<(), Error> {
        let mut complaint = None;
        let result = self.fact_reader.read(text, Form::Atom, &mut |fact: Fact<'_>| {
            if complaint.is_none() {
                complaint = self.collector.switch(fact, switch).err();
            }
            self.collector.gauge.step()
        });
        self.check_size(|| place(0))?;
        result.map_err(|error| refusal(&place(error.span.start as usize), &error.brief()))?;
        complaint.map_or(Ok(()), |cause| Err(refusal(&place(0), &cause)))
    }

    /// It must come before the questions, whose reasons depend on it.
    pub fn take_overrides(&mut self, overrides: Overrides, place: &dyn Fn() -> String) -> Result<(), Error> {
        if overrides == Overrides::default() {
            return Ok(());
        }
        let RowCollector { parsed, setup, .. } = &mut self.collector;
        parsed.questions.overrides = overrides.or(parsed.questions.overrides);
        let obstacle = setup.obstacle_to_overrides(&parsed.questions.overrides, !parsed.questions.asked.is_empty());
        obstacle.map_or(Ok(()), |cause| Err(refusal(&place(), cause)))
    }

    /// As [`ShotReader::facts`], for the text of one question.
    pub fn question(&mut self, question: Question, text: &str, place: &dyn Fn(usize) -> String) -> Result<(), Error> {
        let RowCollector { parsed, setup, .. } = &mut self.collector;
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

    pub fn term(&mut self, fact: &Term, list: FactList, place: &dyn Fn() -> String) -> Result<(), Error> {
        let refuse = |cause: String| refusal(&place(), &cause);
        let (name, negative, arguments) = fact.as_atom().map_err(refuse)?;
        self.values.clear();
        for argument in arguments {
            self.values.push(argument.intern(&self.collector.setup.symbols).map_err(refuse)?);
        }
        self.collector.add((name, negative, &self.values), list, place);
        self.check_size(place)
    }

    /// From here on, the first event of a record that equals an earlier one gets a warning, if the program counts or
    /// sums.
    pub fn look_for_equal_events(&mut self) {
        self.hashes = self.collector.setup.checked.counts_or_sums.then(HashSet::new);
    }

    /// Reads the events of some records.
    pub fn events<'b>(&mut self, records: impl IntoIterator<Item = &'b Events>) -> Result<(), Error> {
        let (mut records, mut chunk) = (records.into_iter().peekable(), Chunk::default());
        while records.peek().is_some() {
            for events in records.by_ref().take(RECORDS_AT_ONCE) {
                self.sequence += 1;
                chunk.add(events, self.sequence, self.unit);
            }
            chunk.drain(&self.collector.setup.symbols, |event, row| self.event(event, row))?;
        }
        Ok(())
    }

    fn event(&mut self, &Event { record, head, is_numbered, .. }: &Event<'_>, row: &[Value]) -> Result<(), Error> {
        self.collector.add((&head.name, head.negative, row), FactList::Events, || record.place());
        if let Some(hashes) = self.hashes.as_mut().filter(|_| !is_numbered)
            && self.collector.setup.resolver.knows_name(&head.name)
            && !hashes.insert(hashes.hasher().hash_one((&head.name, head.negative, row)))
        {
            self.hashes = None;
            let cause = format!(
                "this record makes the same `{}` as an earlier one of its tick, so the two count as one",
                head.name
            );
            let warning =
                format!("warning: {}: {cause}; `@seq` or `@row` in the pattern tells them apart", record.place());
            self.collector.parsed.warnings.push(("equal events".into(), warning));
        }
        self.check_size(|| record.place())
    }

    fn check_size(&self, place: impl FnOnce() -> String) -> Result<(), Error> {
        if self.collector.gauge.is_exceeded() {
            return Err(refusal(&place(), "the memory limit is reached"));
        }
        if self.collector.too_large { Err(refusal(&place(), &limits::describe(Fault::Term))) } else { Ok(()) }
    }
}
