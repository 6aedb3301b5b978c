//! What to search for, and with what.

use std::sync::Arc;

use overground_dataflows::handoff::{Literal, Residual};

use crate::counts::ClaspCounts;
use crate::options::{Enumeration, OptMode, Projection};

#[derive(Clone)]
pub(crate) struct Goal {
    /// How many answers are wanted; 0 is all.
    pub models: usize,
    /// What answers must differ in. `Auto` has been resolved.
    pub projects_on: Projection,
    pub enumeration: Enumeration,
    pub opt_mode: OptMode,
    /// The most that an optimum may cost on its highest levels.
    pub bound: Vec<i64>,
    /// The threads of one search, if the user has chosen them.
    pub threads: Option<usize>,
    /// The user's own options for clasp.
    pub clasp_options: Vec<String>,
    /// Whether our own search comes before clasp's.
    pub own_search: bool,
    /// Whether nothing may be left to a race between threads.
    pub is_reproducible: bool,
    /// Where clasp's statistics go, if they are wanted.
    pub counts: Option<Arc<ClaspCounts>>,
}

impl Goal {
    /// Any one answer, with default options.
    pub(in crate::solver) fn plain() -> Self {
        Self {
            models: 1,
            projects_on: Projection::None,
            enumeration: Enumeration::Answers,
            opt_mode: OptMode::Auto,
            bound: Vec::new(),
            threads: None,
            clasp_options: Vec::new(),
            own_search: true,
            is_reproducible: false,
            counts: None,
        }
    }

    /// The atoms in which answers must differ, unless any may.
    pub(in crate::solver) fn projection(&self, residual: &Residual) -> Option<Vec<Literal>> {
        let listed = || residual.listed.iter().filter_map(|listed| listed.atom).collect();
        if self.wants_consequences() { Some(listed()) } else { residual.projection.clone() }
    }

    pub fn wants_consequences(&self) -> bool {
        self.enumeration.is_consequences()
    }

    /// Whether a shot may have to do more with a component than find one answer.
    pub(in crate::solver) fn wants_more(&self) -> bool {
        self.models != 1 || self.opt_mode == OptMode::All || self.wants_consequences()
    }

    pub fn optimises(&self) -> bool {
        !matches!(self.opt_mode, OptMode::Enumerate | OptMode::Ignore)
    }

    /// Whether the best answer, which has these costs, does not count.
    pub fn is_exceeded_by(&self, costs: &[(i64, i64)]) -> bool {
        let difference = costs.iter().zip(&self.bound).find(|((_, cost), most)| cost != *most);
        self.optimises() && difference.is_some_and(|((_, cost), most)| cost > most)
    }

    /// Whether the same answers are wanted. A shot can override nothing else.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.models, self.enumeration, self.opt_mode) == (other.models, other.enumeration, other.opt_mode)
    }

    /// The most answers of a shot; 0 is all.
    pub fn most_answers(&self, has_costs: bool) -> usize {
        match self.opt_mode {
            _ if self.wants_consequences() => 1,
            OptMode::One if has_costs => 1,
            OptMode::All if has_costs => 0,
            _ => self.models,
        }
    }

    /// Whether one of the user's options for clasp starts in this way.
    pub(in crate::solver) fn has_option(&self, start: &str) -> bool {
        self.clasp_options.iter().any(|option| option.starts_with(start))
    }

    /// Whether the user has said how to search, so that no other way is tried.
    pub(in crate::solver) fn is_tuned(&self) -> bool {
        self.threads.is_some() || !self.clasp_options.is_empty()
    }
}
