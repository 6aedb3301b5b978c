//! Lists the combinations of the parts' answers, in flat memory.
//!
//! It counts as an odometer does. A part is asked for a second answer only once all combinations
//! of those before it have been listed, so few solvers are ever open at once.

use super::combined::Board;
use super::component::{Means, Part};
use crate::error::Error;
use crate::reply::Answer;
use crate::solver::problem::Interrupt;

pub(super) struct Listing<'a> {
    pub means: &'a Means,
    pub board: &'a mut Board,
    pub interrupt: &'a Interrupt,
    /// Takes an answer, and says whether another is wanted.
    pub take: &'a mut dyn FnMut(Answer) -> bool,
}

impl Listing<'_> {
    /// Lists the answer on the board, and each that differs from it in these parts. Returns whether
    /// it listed them all. The board is then as it was.
    pub fn vary(&mut self, parts: &mut [&mut Part]) -> Result<bool, Error> {
        if !(self.take)(self.board.answer()) {
            return Ok(false);
        }
        for index in 0..parts.len() {
            let (before, [part, ..]) = parts.split_at_mut(index) else { break };
            if part.has_one_answer() {
                continue;
            }
            let mut failure = None;
            let complete = part.each_other(self.means, self.interrupt, &mut |part, model| {
                part.post(Some(model), self.board);
                !self.interrupt.is_raised() && self.vary(before).map_err(|error| failure = Some(error)) == Ok(true)
            });
            part.post(None, self.board);
            if !failure.map_or(complete, Err)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
