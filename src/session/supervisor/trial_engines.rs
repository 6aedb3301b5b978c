//! The trial engines, on which conflicts are narrowed down. They stay, so that the next conflict costs what has changed.

use super::{Cancels, Supervisor};
use crate::compile::Relaxation;
use crate::session::facts::Facts;
use crate::setup::Setup;

/// An engine in this process alone, with a copy of the facts.
pub(in crate::session) struct TrialEngine {
    pub supervisor: Supervisor,
    pub facts: Facts,
}

/// To take all stated facts away would cost as much as a new engine, so the trials without them have their own.
pub(in crate::session) struct TrialEngines {
    pub setup: Setup,
    pub with_all_facts: TrialEngine,
    pub with_few_facts: TrialEngine,
}

impl TrialEngines {
    /// Each engine starts with its first trial.
    pub(super) fn new(setup: &Setup, relaxation: Relaxation, cancels: &Cancels) -> Self {
        let setup = setup.relaxed(relaxation);
        let engine =
            || TrialEngine { supervisor: Supervisor::new(None, cancels.clone()), facts: Facts::for_copying(&setup) };
        Self { with_all_facts: engine(), with_few_facts: engine(), setup }
    }
}
