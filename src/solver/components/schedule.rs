//! The order in which the components of one shot are searched.
//!
//! All get a brief search first, side by side. Those that are left then get the whole machine, the smallest first, with
//! the efforts that the strategy gives them.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use overground_dataflows::threads;
use parking_lot::Mutex;

use super::component::{Component, SolverConfig};
use crate::error::Error;
use crate::options::cores;
use crate::solver::problem::Interrupt;
use crate::solver::strategy::{self, Effort};

/// Why the remaining components need no search.
enum EarlyEnd {
    /// One has no answer, so the shot has none.
    Refuted,
    Failed(Error),
}

pub(super) struct Schedule<'a> {
    pub config: &'a SolverConfig,
    /// By level, costs that the components together are not below, if some are known.
    pub floor: Option<BTreeMap<i64, i64>>,
}

impl Schedule<'_> {
    /// Searches until all are finished, one is refuted, or the interrupt is raised.
    pub fn run(&self, components: &mut [Component], interrupt: &Interrupt) -> Result<(), Error> {
        match self.search_all(components, interrupt) {
            ControlFlow::Continue(()) | ControlFlow::Break(EarlyEnd::Refuted) => Ok(()),
            ControlFlow::Break(EarlyEnd::Failed(error)) => Err(error),
        }
    }

    fn search_all(&self, components: &mut [Component], interrupt: &Interrupt) -> ControlFlow<EarlyEnd> {
        self.give_floor(components);
        self.search_briefly(components, interrupt)?;
        self.give_floor(components);
        let goal = &self.config.goal;
        let mut hard = Vec::from_iter(components.iter_mut().filter(|component| !component.is_finished(goal)));
        hard.sort_by_key(|component| component.residual.size());
        if strategy::seeks_any_answer_first(hard.len()) {
            for component in hard.iter_mut().filter(|component| component.best.model.is_none()) {
                self.advance(component, Effort::First, interrupt)?;
            }
        }
        if hard.len() == 1 || hard.iter().all(|component| component.best.model.is_some()) {
            interrupt.note_answer();
        }
        for component in hard {
            self.advance(component, Effort::Full, interrupt)?;
        }
        ControlFlow::Continue(())
    }

    /// If only one component has no proven optimum, it gets what the others leave of the floor.
    fn give_floor(&self, components: &mut [Component]) {
        let Some(mut floor) = self.floor.clone() else { return };
        let (proven, mut open): (Vec<_>, Vec<_>) = components.iter_mut().partition(|component| component.best.proven);
        let [only] = &mut open[..] else { return };
        for (level, cost) in proven.iter().filter_map(|it| Some(it.costs(it.best.model.as_ref()?).0)).flatten() {
            *floor.entry(level).or_default() -= cost;
        }
        only.best.floor = Some(floor.into_iter().rev().collect());
    }

    fn search_briefly(&self, components: &mut [Component], interrupt: &Interrupt) -> ControlFlow<EarlyEnd> {
        let first_end = Mutex::new(None);
        threads::for_each(components, self.config.goal.threads.unwrap_or_else(cores), &mut (), |component, ()| {
            // Which components have been searched by the time that one is refuted is a matter of chance.
            let has_ended = first_end.lock().is_some() && !self.config.goal.is_reproducible;
            if !has_ended && let ControlFlow::Break(end) = self.advance(component, Effort::Brief, interrupt) {
                first_end.lock().get_or_insert(end);
            }
        });
        first_end.into_inner().map_or(ControlFlow::Continue(()), ControlFlow::Break)
    }

    fn advance(&self, component: &mut Component, effort: Effort, interrupt: &Interrupt) -> ControlFlow<EarlyEnd> {
        let advanced = component.advance(effort, self.config, interrupt);
        component.drop_small_solver(self.config);
        match advanced {
            Err(error) => ControlFlow::Break(EarlyEnd::Failed(error)),
            Ok(()) if component.is_refuted() => ControlFlow::Break(EarlyEnd::Refuted),
            Ok(()) => ControlFlow::Continue(()),
        }
    }
}
