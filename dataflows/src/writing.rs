//! Spells the rules of a residual on all workers of process 0, in a small dataflow of its own.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::Input;
use timely::dataflow::operators::generic::Operator;
use timely::dataflow::{InputHandle, Scope};

use crate::handoff::{Residual, RuleRange, Rules};
use crate::local::Local;
use crate::render::Context;

/// A range has this many times the grain in rules, as spelling one is less work than joining a row.
const GRAINS_PER_RANGE: usize = 2;

/// Gives the text of some rules in one of the ground formats.
pub type Speller = Arc<dyn Fn(Rules<'_>) -> String + Send + Sync>;

#[derive(Clone)]
struct Job {
    number: usize,
    residual: Arc<Residual>,
    range: RuleRange,
    speller: Speller,
}

/// Its time counts the residuals.
pub(crate) struct Writing {
    jobs: InputHandle<u64, CapacityContainerBuilder<Vec<Local<Job>>>>,
    /// How many jobs there are, and the number and the text of those that are done.
    expected: usize,
    texts: Rc<RefCell<Vec<(usize, String)>>>,
}

impl Writing {
    pub fn build(scope: Scope<'_, u64>, context: &Rc<Context>) -> Self {
        let (jobs, stream) = scope.new_input::<Vec<Local<Job>>>();
        let (context, texts) = (Rc::clone(context), Rc::new(RefCell::new(Vec::new())));
        let (workers, done) = (context.team.per_process, Rc::clone(&texts));
        let by_number = Exchange::new(move |job: &Local<Job>| (job.0.number % workers) as u64);
        let spelled = stream.unary::<CapacityContainerBuilder<Vec<_>>, _, _, _>(by_number, "Spell", |_, _| {
            move |input, output| {
                input.for_each(|time, jobs| {
                    let jobs = jobs.drain(..).take_while(|_| context.control.stopped().is_none());
                    let spell = |Local(job): Local<Job>| (job.number, (job.speller)(job.residual.rules_in(job.range)));
                    output.session(&time).give_iterator(jobs.map(spell));
                });
            }
        });
        spelled.sink(Exchange::new(|_| 0), "Text", move |(input, _)| {
            input.for_each(|_, texts| done.borrow_mut().append(texts));
        });
        Self { jobs, expected: 0, texts }
    }

    pub fn request(&mut self, context: &Context, residual: &Arc<Residual>, speller: &Speller) {
        let job = |(number, range)| {
            Local(Job { number, residual: Arc::clone(residual), range, speller: Arc::clone(speller) })
        };
        let ranges = residual.ranges(GRAINS_PER_RANGE * context.team.grain);
        let mut jobs: Vec<_> = ranges.into_iter().enumerate().map(job).collect();
        self.expected = jobs.len();
        if jobs.len() > 1 {
            context.control.helpers.call();
        }
        self.jobs.send_batch(&mut jobs);
        self.jobs.advance_to(self.jobs.time() + 1);
    }

    pub fn is_done(&self) -> bool {
        self.texts.borrow().len() == self.expected
    }

    /// The texts, in the order of their rules.
    pub fn take(&mut self) -> Vec<String> {
        let mut texts = self.texts.take();
        texts.sort_unstable_by_key(|&(number, _)| number);
        texts.into_iter().map(|(_, text)| text).collect()
    }
}
