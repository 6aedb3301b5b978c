//! A stream of shots: one on each line, or JSON objects over several lines, or one array of them.

use super::{Format, Notes, Read};
use crate::input::bookmark::Seam;
use crate::input::budget::Budget;
use crate::input::shot::Shot;
use crate::input::text::{Dialect, Halt, Items, Text};

pub(in crate::input) struct Stream {
    items: Items,
    /// How the file before has ended, until the first line has been read.
    seam: Seam,
}

impl Stream {
    pub fn new(text: Text, seam: Seam) -> Self {
        Self { items: Items::new(text, Dialect::Shots, None), seam }
    }
}

impl Format for Stream {
    fn next(&mut self, notes: &mut Notes) -> Result<Option<Read>, Halt> {
        if self.seam == Seam::InLine {
            let refusal = self.items.text.refuse_rest(&mut notes.digest, |line| line.starts_with('{'))?;
            self.seam = Seam::Closed;
            if let Some(error) = refusal {
                return Ok(Some(Shot::refused(error).into()));
            }
        }
        let item = self.items.next(&mut notes.digest)?;
        notes.warnings.extend(self.items.text.take_zeros());
        Ok(item.map(|line| line.map_or_else(Shot::refused, Shot::from_line).into()))
    }

    fn set_budget(&mut self, budget: Budget) {
        self.items.text.set_budget(budget);
    }

    fn is_unfinished(&self) -> bool {
        self.items.is_unfinished()
    }
}
