//! Parses a shot of any form.

mod asked;
mod chunk;
mod collector;
pub(super) mod json;
mod log;
mod questions;
mod reader;
mod rows;

pub(crate) use asked::{Asked, Target};
pub(crate) use questions::Questions;
pub(crate) use rows::{Edit, Parsed, Rejection, Rows};
use std::sync::Arc;

use collector::FactList;
use reader::ShotReader;
pub(super) use rows::{past_limit, refusal};

use crate::error::{Error, ErrorKind};
use crate::input::shot::{Base, Edits, Fact, Item, Located, Question, Shot, TableRows};
use crate::options::Overrides;
use crate::setup::Setup;
use crate::syntax::{Form, excerpt};
use crate::time::TimeReader;

/// Parses a shot. Returns the number that it gives itself, if any, and its rows.
pub(crate) fn read(shot: &Shot, setup: &Setup) -> (Option<u64>, Result<Parsed, Rejection>) {
    let mut reader = ShotReader::new(setup);
    reader.sequence = shot.sequence;
    let result = read_into(shot, &mut reader).and_then(|()| read_standing_questions(setup, &mut reader));
    (shot.number.or(reader.number), reader.finish(result))
}

/// What the options ask and assume in every shot. Fails if some of that is malformed.
pub(crate) fn standing_questions(setup: &Setup) -> Result<Questions, Error> {
    let mut reader = ShotReader::new(setup);
    read_standing_questions(setup, &mut reader).map_err(|error| Error::new(ErrorKind::Options, error.to_string()))?;
    Ok(reader.finish(Ok(())).map(|parsed| parsed.questions).unwrap_or_default())
}

/// Parses the text of a shot that may only change standing facts.
pub(crate) fn read_change(text: &str, setup: &Setup) -> Result<Parsed, Error> {
    let shot = Shot::from_line(Located { text: text.into(), name: "request".into(), line: 1 });
    let mut reader = ShotReader::new(setup);
    let (result, number) = (read_into(&shot, &mut reader), reader.number);
    let parsed = reader.finish(result).map_err(|rejection| rejection.into_error(&shot, setup.limit))?;
    let Questions { asked, assumed, overrides, .. } = &parsed.questions;
    let has_questions = !asked.is_empty() || !assumed.is_empty() || *overrides != Overrides::default();
    if number.is_some() || parsed.time.is_some() || !parsed.events.is_empty() || has_questions {
        let cause = "the source makes the time points, so only a try may have `events`, `time`, `shot`, a question or an option";
        return Err(refusal(&shot.place(), cause));
    }
    Ok(parsed)
}

fn read_standing_questions(setup: &Setup, reader: &mut ShotReader<'_>) -> Result<(), Error> {
    for (question, texts) in [(Question::Ask, &setup.options.asked), (Question::Assume, &setup.options.assumed)] {
        for text in texts {
            reader.question(question, text, &|_| format!("`--{} {}`", question.name(), excerpt(text)))?;
        }
    }
    Ok(())
}

/// Adds the facts of some tables to a shot.
pub(crate) fn read_tables(table_rows: &Arc<TableRows>, setup: &Setup, parsed: &mut Parsed) -> Result<(), Rejection> {
    let mut reader = ShotReader::new(setup);
    let result = reader.events(table_rows.0.iter().flat_map(|rows| rows.iter()));
    let Parsed { events, undeclared, warnings, .. } = reader.finish(result)?;
    parsed.tables = Some((Arc::clone(table_rows), events));
    parsed.undeclared.extend(undeclared);
    parsed.warnings.extend(warnings);
    Ok(())
}

/// The time that a line gives itself, without reading its facts.
pub(super) fn stated_time(shot: &Shot, times: &mut TimeReader) -> Option<i64> {
    match &shot.base {
        Base::Json(line) => json::stated_time(&line.text, times),
        Base::Log(line) => log::stated_time(&line.text, times),
        _ => shot.time,
    }
}

fn read_into(shot: &Shot, reader: &mut ShotReader<'_>) -> Result<(), Error> {
    match &shot.base {
        Base::Previous | Base::Unmatched => {}
        Base::Record(events) => reader.events([events])?,
        Base::Unreadable(error) => return Err(error.clone()),
        Base::Json(line) => json::read(line, shot, reader)?,
        Base::Log(line) => log::read(line, shot.time, reader)?,
        Base::Facts(texts) => {
            reader.start_whole();
            for located in texts {
                reader.facts(&located.text, Form::Facts, FactList::Whole, &|offset| located.place(offset))?;
            }
        }
        Base::Terms(facts) => {
            reader.start_whole();
            for (line, fact) in (1..).zip(facts) {
                reader.term(fact, FactList::Whole, &|| format!("<facts>:{line}:1"))?;
            }
        }
        Base::Tick(items) => {
            reader.look_for_equal_events();
            for alike in items.chunk_by(|first, second| first.events().and(second.events()).is_some()) {
                match alike {
                    [Item::Other(shot)] => read_into(shot, reader)?,
                    records => reader.events(records.iter().filter_map(Item::events))?,
                }
                reader.end_edit();
            }
        }
    }
    if let Some(edits) = &shot.edits {
        reader.take_overrides(edits.overrides, &|| shot.place())?;
        read_edits(edits, reader)?;
    }
    if let Some(time) = shot.time {
        reader.set_time(time);
    }
    Ok(())
}

fn read_edits(edits: &Edits, reader: &mut ShotReader<'_>) -> Result<(), Error> {
    for (facts, list, name) in [
        (&edits.among, FactList::Whole, "<facts>"),
        (&edits.remove, FactList::Remove, "<remove>"),
        (&edits.add, FactList::Add, "<add>"),
        (&edits.events, FactList::Events, "<events>"),
    ] {
        for (line, fact) in (1..).zip(facts) {
            match fact {
                Fact::Text(text) => {
                    let place = |offset| Located { text: text.clone(), name: name.into(), line }.place(offset);
                    reader.facts(text, Form::Atom, list, &place)?;
                }
                Fact::Term(term) => reader.term(term, list, &|| format!("{name}:{line}:1"))?,
            }
        }
    }
    for (line, (switch, text)) in (1..).zip(&edits.switches) {
        let name = || format!("<{}>", switch.name()).into();
        reader.switches(text, *switch, &|offset| Located { text: text.clone(), name: name(), line }.place(offset))?;
    }
    for (line, (question, text)) in (1..).zip(&edits.questions) {
        let name = || format!("<{}>", question.name()).into();
        reader.question(*question, text, &|offset| Located { text: text.clone(), name: name(), line }.place(offset))?;
    }
    Ok(())
}
