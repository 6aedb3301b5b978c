//! Searches the small programs of a repair: by our own search, and briefly by clasp where that gives up.

use std::sync::Arc;

use overground_dataflows::handoff::{Literal, NearbySearch, Residual};

use super::clasp::Clasp;
use super::own::OwnSearch;
use super::{Best, Search};
use crate::solver::problem::{Goal, Interrupt, Model, Objective};
use crate::solver::strategy::{Effort, Features, work};

/// It may take the work that its interrupt has left.
pub(in crate::solver) struct Nearby<'a>(pub &'a Interrupt);

impl NearbySearch for Nearby<'_> {
    fn spend(&mut self, visits: usize) -> usize {
        self.0.spend(work::OF_VISIT * visits as u64);
        if self.0.is_raised() {
            0
        } else {
            self.0.work_left().map_or(usize::MAX, |left| (left / work::OF_VISIT) as usize)
        }
    }

    fn solve(&mut self, program: Residual, start: &dyn Fn(Literal) -> bool, costs: &[(i64, i64)]) -> Option<Vec<bool>> {
        let (program, interrupt) = (Arc::new(program), self.0);
        let objective = Objective::new(&program.costs);
        let own = OwnSearch::new(&program, &objective, interrupt);
        let floor = Some(costs.to_vec());
        let mut best = match own {
            Some(search) => search.best(&Model::new(program.atoms, start), floor),
            None => Best { floor, ..Best::default() },
        };
        if !best.proven && interrupt.work_left().is_none_or(|left| left > work::of_loading(program.size())) {
            let features = Features::of(&program, &objective, false, false);
            // A failure of clasp ends only the repair. The whole search then reports it, if it fails too.
            let mut clasp = Clasp::new(&program, &objective, &Goal::plain(), features, false, interrupt).ok()??;
            clasp.improve(&mut best, Effort::Brief, interrupt).ok()?;
        }
        best.model.map(|model| (0..=program.atoms).map(|atom| atom > 0 && model.holds(atom)).collect())
    }
}
