//! Lists the combinations of the components' answers, in flat memory.
//!
//! It counts as an odometer does. A component is asked for a second answer only once all combinations
//! of those before it have been listed, so few solvers are ever open at once.

use super::combined::CombinedAnswer;
use super::component::{Component, SolverConfig};
use crate::error::Error;
use crate::reply::Answer;
use crate::solver::problem::Interrupt;

pub(super) struct Listing<'a> {
    pub config: &'a SolverConfig,
    pub combined: &'a mut CombinedAnswer,
    pub interrupt: &'a Interrupt,
    /// Takes an answer, and says whether another is wanted.
    pub take: &'a mut dyn FnMut(Answer) -> bool,
}

impl Listing<'_> {
    /// Lists the combined answer, and each that differs from it in these components. Returns whether
    /// it listed them all. The combined answer is then as it was.
    pub fn vary(&mut self, components: &mut [&mut Component]) -> Result<bool, Error> {
        if !(self.take)(self.combined.answer()) {
            return Ok(false);
        }
        for index in 0..components.len() {
            let (before, [component, ..]) = components.split_at_mut(index) else { break };
            if component.has_one_answer() {
                continue;
            }
            let mut failure = None;
            let complete = component.each_other(self.config, self.interrupt, &mut |component, model| {
                component.contribute(Some(model), self.combined);
                !self.interrupt.is_raised() && self.vary(before).map_err(|error| failure = Some(error)) == Ok(true)
            });
            component.contribute(None, self.combined);
            if let Some(error) = failure {
                return Err(error);
            }
            if !complete? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
