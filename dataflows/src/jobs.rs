//! Operators that share a list of jobs among the workers of process 0, and keep its order.

use std::rc::Rc;

use timely::dataflow::Stream;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::generic::Operator;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::local::{Local, Numbered};
use crate::render::{Context, Time};

type List<'scope, T> = Stream<'scope, Time, Numbered<T>>;

/// Numbers some jobs, and wakes the other workers if they will get any.
pub(crate) fn numbered<T>(jobs: Vec<T>, context: &Context) -> Numbered<T> {
    if jobs.len() > 1 {
        context.control.idle_workers.wake();
    }
    jobs.into_iter().map(Local).enumerate().collect()
}

pub(crate) trait JobOperators<'scope, T> {
    /// Gives the jobs to the workers of process 0 in turn, and outputs the result of each under its number.
    fn on_all_workers<R: 'static>(
        self,
        name: &str,
        context: &Rc<Context>,
        work: impl FnMut(T) -> R + 'static,
    ) -> List<'scope, R>;

    /// Collects the items of a time on worker 0. Once the frontier has passed that time, `work` gets them in
    /// order, and makes the next list.
    ///
    /// Its output is not connected to its input, and moves on only with a list that is not empty. So the operators after it
    /// cost nothing at other times, not even the tracking of their frontiers.
    fn at_frontier<R: 'static>(
        self,
        name: &str,
        context: &Rc<Context>,
        work: impl FnMut(Vec<T>) -> Vec<R> + 'static,
    ) -> List<'scope, R>;
}

impl<'scope, T: Send + 'static> JobOperators<'scope, T> for List<'scope, T> {
    fn on_all_workers<R: 'static>(
        self,
        name: &str,
        context: &Rc<Context>,
        mut work: impl FnMut(T) -> R + 'static,
    ) -> List<'scope, R> {
        let (workers, context) = (context.pool.per_process, Rc::clone(context));
        self.unary(Exchange::new(move |&(number, _)| (number % workers) as u64), name, |_, _| {
            move |input, output| {
                input.for_each(|time, jobs| {
                    let _timer = context.timer();
                    let jobs = jobs.drain(..).take_while(|_| context.control.stopped().is_none());
                    output.session(&time).give_iterator(jobs.map(|(number, Local(job))| (number, Local(work(job)))));
                });
            }
        })
    }

    fn at_frontier<R: 'static>(
        self,
        name: &str,
        context: &Rc<Context>,
        mut work: impl FnMut(Vec<T>) -> Vec<R> + 'static,
    ) -> List<'scope, R> {
        let mut builder = OperatorBuilder::new(name.into(), self.scope());
        let mut input = builder.new_input(self, Exchange::new(|_| 0));
        let (mut output, stream) = builder.new_output_connection([]);
        let (context, mut due, mut items) = (Rc::clone(context), None, Vec::new());
        builder.build(|mut capabilities| {
            let mut capability = capabilities.pop().filter(|_| context.worker == 0);
            move |frontiers| {
                input.for_each(|time, arrived: &mut Numbered<T>| {
                    due = time.least().copied();
                    items.append(arrived);
                });
                // After a stop, items may be missing.
                if let Some(time) = due.take_if(|time| !frontiers[0].less_equal(time))
                    && context.control.stopped().is_none()
                {
                    items.sort_by_key(|&(number, _)| number);
                    let results = work(items.drain(..).map(|(_, Local(item))| item).collect());
                    if let Some(capability) = capability.as_mut().filter(|_| !results.is_empty()) {
                        capability.downgrade(&time);
                        output.activate().give(capability, &mut numbered(results, &context));
                        capability.downgrade(&time.next_step());
                    }
                }
                capability.take_if(|_| frontiers[0].is_empty());
            }
        });
        stream
    }
}
