//! The options that one shot may have in place of its session's.

use std::time::Duration;

use super::{Enumeration, OptMode};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Overrides {
    pub models: Option<usize>,
    pub enumeration: Option<Enumeration>,
    pub opt_mode: Option<OptMode>,
    pub deadline: Option<Duration>,
    /// Whether each answer also has its true atoms that are not shown.
    pub hidden: bool,
}

impl Overrides {
    /// These, and for the rest the `earlier` ones.
    pub fn or(self, earlier: Self) -> Self {
        Self {
            models: self.models.or(earlier.models),
            enumeration: self.enumeration.or(earlier.enumeration),
            opt_mode: self.opt_mode.or(earlier.opt_mode),
            deadline: self.deadline.or(earlier.deadline),
            hidden: self.hidden || earlier.hidden,
        }
    }

    /// Whether they say which answers are wanted.
    pub fn have_goal(&self) -> bool {
        self.models.is_some() || self.enumeration.is_some() || self.opt_mode.is_some()
    }
}
