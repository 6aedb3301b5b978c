//! The events of some records on their way to rows. Their texts are looked up together, which is faster than one by one.

use overground_dataflows::values::{Kind, Symbols, Value};

use crate::input::events::{Argument, Events, Head, Implied, Part};

pub(super) struct Event<'a> {
    pub record: &'a Events,
    pub head: &'a Head,
    /// Whether it has its record's `@seq`, and so equals no other.
    pub is_numbered: bool,
}

#[derive(Default)]
pub(super) struct Chunk<'a> {
    events: Vec<Event<'a>>,
    /// The arguments of all events, the texts among them, and the position of each of those.
    values: Vec<Value>,
    texts: Vec<(Kind, &'a str)>,
    positions: Vec<usize>,
}

impl<'a> Chunk<'a> {
    /// `sequence` is the record's `@seq`, and `unit` the milliseconds in a unit of `@time`.
    pub fn add(&mut self, record: &'a Events, sequence: i64, unit: i64) {
        let mut is_numbered = false;
        record.for_each(|part| {
            let mut later = |text| {
                self.texts.push(text);
                self.positions.push(self.values.len());
                0
            };
            let number = match part {
                Part::End(head) => {
                    return self.events.push(Event { record, head, is_numbered: std::mem::take(&mut is_numbered) });
                }
                Part::Argument(Argument::Integer(number)) => number,
                Part::Argument(Argument::Implied(Implied::Row)) => record.row,
                Part::Argument(Argument::Implied(Implied::Time)) => record.time.div_euclid(unit),
                Part::Argument(Argument::Implied(Implied::Sequence)) => {
                    is_numbered = true;
                    sequence
                }
                Part::Argument(Argument::Implied(Implied::Source)) => later((Kind::String, record.source_name())),
                Part::Argument(Argument::String(text)) => later((Kind::String, text)),
                Part::Argument(Argument::Constant(name)) => later((Kind::Constant, name)),
            };
            self.values.push(Value::count(number));
        });
    }

    /// Gives each event with its row to `take`, and is then empty.
    pub fn drain<E>(
        &mut self,
        symbols: &Symbols,
        mut take: impl FnMut(&Event<'a>, &[Value]) -> Result<(), E>,
    ) -> Result<(), E> {
        for (position, value) in self.positions.drain(..).zip(symbols.texts(&self.texts)) {
            self.values[position] = value;
        }
        let mut rest = &self.values[..];
        let result = self
            .events
            .drain(..)
            .try_for_each(|event| take(&event, rest.split_off(..event.head.arity).unwrap_or_default()));
        self.values.clear();
        self.texts.clear();
        result
    }
}
