//! Operators that share a list of jobs among the workers of process 0, and keep its order.

use std::rc::Rc;

use crossbeam_channel::Receiver;
use timely::dataflow::Stream;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::generic::Operator;

use crate::local::Local;
use crate::render::Context;

/// Items, each with its place in a list.
pub(crate) type Numbered<T> = Vec<(usize, Local<T>)>;
type List<'scope, T> = Stream<'scope, u64, Numbered<T>>;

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
    fn at_frontier<R: 'static>(
        self,
        name: &str,
        context: &Rc<Context>,
        work: impl FnMut(Vec<T>) -> Vec<R> + 'static,
    ) -> List<'scope, R>;

    /// The same as the last operator of a dataflow, whose output goes to the thread that steps worker 0. An operator of
    /// its own for that, as timely's `capture` is, would add a twentieth to an empty shot.
    fn conclude<R: 'static>(
        self,
        name: &str,
        context: &Rc<Context>,
        work: impl FnMut(Vec<T>) -> Option<R> + 'static,
    ) -> Receiver<R>;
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
        let (context, mut held, mut items) = (Rc::clone(context), None, Vec::new());
        self.unary_frontier(Exchange::new(|_| 0), name, |_, _| {
            move |(input, frontier), output| {
                input.for_each(|time, arrived| {
                    held = time.retain_least(0);
                    items.append(arrived);
                });
                // After a stop, items may be missing.
                if let Some(time) = held.take_if(|held| !frontier.less_equal(held.time()))
                    && context.control.stopped().is_none()
                {
                    items.sort_by_key(|&(number, _)| number);
                    let results = work(items.drain(..).map(|(_, Local(item))| item).collect());
                    output.session(&time).give_container(&mut numbered(results, &context));
                }
            }
        })
    }

    fn conclude<R: 'static>(
        self,
        name: &str,
        context: &Rc<Context>,
        mut work: impl FnMut(Vec<T>) -> Option<R> + 'static,
    ) -> Receiver<R> {
        let (sender, output) = crossbeam_channel::unbounded();
        self.at_frontier::<()>(name, context, move |items| {
            let _ = work(items).map(|result| sender.send(result));
            Vec::new()
        });
        output
    }
}
