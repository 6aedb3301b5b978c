//! Parses a shot of any form.

pub(super) mod json;
mod log;
mod rows;

pub(crate) use rows::{Parsed, Rejection, Rows};
use rows::{Part, Reading, Switching};
pub(super) use rows::{past_limit, refusal};

use crate::error::Error;
use crate::input::shot::{Base, Fact, Item, Located, Shot, Switch};
use crate::setup::Setup;
use crate::syntax::Form;

/// The number that the shot gives itself, and its rows.
pub(crate) fn read(shot: &Shot, setup: &Setup) -> (Option<u64>, Result<Parsed, Rejection>) {
    let mut reading = Reading::new(setup);
    let result = read_into(shot, &mut reading);
    let number = shot.number.or(reading.number);
    match result {
        Ok(()) => (number, Ok(reading.finish())),
        Err(_) if reading.is_out_of_memory() => (number, Err(Rejection::OutOfMemory)),
        Err(error) => (number, Err(Rejection::Refused(error))),
    }
}

fn read_into(shot: &Shot, reading: &mut Reading<'_>) -> Result<(), Error> {
    match &shot.base {
        Base::Previous => {}
        Base::Record(events) => reading.events(events)?,
        Base::Unreadable(error) => return Err(error.clone()),
        Base::Json(line) => json::read(line, reading)?,
        Base::Log(line) => log::read(line, reading)?,
        Base::Facts(parts) => {
            reading.start_whole();
            parts.iter().try_for_each(|part| {
                reading.facts(&part.text, Form::Facts, Part::Whole, &|offset| part.place(offset))
            })?;
        }
        Base::Terms(facts) => {
            reading.start_whole();
            (1..)
                .zip(facts)
                .try_for_each(|(line, fact)| reading.term(fact, Part::Whole, &|| format!("<facts>:{line}:1")))?;
        }
        Base::Tick(items) => {
            for item in items {
                match item {
                    Item::Record(events) => reading.events(events)?,
                    Item::Other(shot) => read_into(shot, reading)?,
                }
                reading.end_edit();
            }
        }
    }
    for (facts, part, name) in [
        (&shot.among, Part::Whole, "<facts>"),
        (&shot.remove, Part::Remove, "<remove>"),
        (&shot.add, Part::Add, "<add>"),
        (&shot.events, Part::Events, "<events>"),
    ] {
        for (line, fact) in (1..).zip(facts) {
            match fact {
                Fact::Text(text) => {
                    let place = |offset| Located { text: text.clone(), name: name.into(), line }.place(offset);
                    reading.facts(text, Form::Atom, part, &place)?;
                }
                Fact::Term(term) => reading.term(term, part, &|| format!("{name}:{line}:1"))?,
            }
        }
    }
    for (line, switch) in (1..).zip(&shot.switches) {
        let (text, name, switching) = match switch {
            Switch::Part(text) => (text, "<ground>", Switching::Part),
            Switch::External(text, value) => (text, "<externals>", Switching::External(*value)),
        };
        reading.switches(text, switching, &|offset| {
            Located { text: text.clone(), name: name.into(), line }.place(offset)
        })?;
    }
    shot.time.into_iter().for_each(|time| reading.set_time(time));
    Ok(())
}
