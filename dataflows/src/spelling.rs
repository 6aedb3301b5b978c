//! Spells the rules of a residual on all workers of process 0, in a small dataflow of its own.

use std::rc::Rc;
use std::sync::Arc;

use crossbeam_channel::Receiver;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::operators::Input;
use timely::dataflow::{InputHandle, Scope};

use crate::handoff::{Residual, RuleRange, Rules};
use crate::jobs::{JobOperators, numbered};
use crate::local::Numbered;
use crate::render::{Context, Time};

/// A job spells `GRAINS_PER_RANGE * grain` rules, as spelling a rule is less work than joining a row.
const GRAINS_PER_RANGE: usize = 2;

/// Gives the text of some rules in one of the ground formats.
pub type Speller = Arc<dyn Fn(Rules<'_>) -> String + Send + Sync>;

#[derive(Clone)]
struct Job {
    residual: Arc<Residual>,
    range: RuleRange,
    speller: Speller,
}

/// The handles of the dataflow, which has one step of time for each residual.
pub(crate) struct Spelling {
    jobs: InputHandle<Time, CapacityContainerBuilder<Numbered<Job>>>,
    /// The texts of each residual that has rules, in their order.
    pub texts: Receiver<Vec<String>>,
}

impl Spelling {
    pub fn build(scope: Scope<'_, Time>, context: &Rc<Context>) -> Self {
        let (jobs, stream) = scope.new_input();
        let spelled =
            stream.on_all_workers("Spell", context, |job: Job| (job.speller)(job.residual.rules_in(job.range)));
        let (sender, texts) = crossbeam_channel::unbounded();
        spelled.at_frontier::<()>("Text", context, move |texts| {
            let _ = sender.send(texts);
            Vec::new()
        });
        Self { jobs, texts }
    }

    pub fn request(&mut self, context: &Context, residual: &Arc<Residual>, speller: &Speller) {
        let job = |range| Job { residual: Arc::clone(residual), range, speller: Arc::clone(speller) };
        let jobs: Vec<_> = residual.ranges(GRAINS_PER_RANGE * context.pool.grain).into_iter().map(job).collect();
        self.jobs.send_batch(&mut numbered(jobs, context));
        self.jobs.advance_to(self.jobs.time().next_step());
    }
}
