//! A stream of shots: one on each line, or JSON objects over several lines, or one array of them.

use super::{Format, Notes, Read};
use crate::input::budget::Budget;
use crate::input::shot::Shot;
use crate::input::text::{Dialect, Halt, Items, Text};

pub(in crate::input) struct Stream(Items);

impl Stream {
    pub fn new(text: Text) -> Self {
        Self(Items::new(text, Dialect::Shots, None))
    }
}

impl Format for Stream {
    fn next(&mut self, notes: &mut Notes) -> Result<Option<Read>, Halt> {
        Ok(self.0.next(&mut notes.digest)?.map(|line| line.map_or_else(Shot::refused, Shot::from_line).into()))
    }

    fn set_budget(&mut self, budget: Budget) {
        self.0.text.set_budget(budget);
    }

    fn is_unfinished(&self) -> bool {
        self.0.is_unfinished()
    }
}
