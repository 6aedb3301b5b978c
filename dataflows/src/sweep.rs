//! Frees unused symbols between two shots.
//!
//! While the stages are spread, that is a small dataflow of its own: every worker keeps the symbols of its rows
//! alive, and once all have, the first worker of each process sweeps its table.

use std::cell::RefCell;
use std::rc::Rc;

use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::Operator;
use timely::dataflow::operators::{Exchange, Input, Inspect, Probe};
use timely::dataflow::{InputHandle, ProbeHandle, Scope};

use crate::render::{Context, Stages};

/// The handles of the dataflow, whose timestamp is the number of the sweep.
pub(crate) struct Sweep {
    /// Takes the index of each worker that is to keep its symbols alive.
    workers: InputHandle<u64, CapacityContainerBuilder<Vec<usize>>>,
    swept: ProbeHandle<u64>,
}

fn keep_alive(context: &Context, stages: &Stages) {
    if context.symbols.wants_collection() {
        stages.keep_alive(&mut context.symbols.live_values());
    }
}

fn sweep(context: &Context) {
    if context.symbols.wants_collection() {
        context.control.calls.keep_alive(&mut context.symbols.live_values());
        context.symbols.sweep();
    }
}

/// Sweeps without the dataflow. While the stages are gathered, worker 0 holds all rows.
pub(crate) fn sweep_gathered(context: &Context, stages: &Stages) {
    keep_alive(context, stages);
    sweep(context);
}

impl Sweep {
    pub fn build(scope: Scope<'_, u64>, context: &Rc<Context>, stages: &Rc<RefCell<Stages>>) -> Self {
        let (workers, requests) = scope.new_input::<Vec<usize>>();
        let (keeping, sweeping, stages) = (Rc::clone(context), Rc::clone(context), Rc::clone(stages));
        let kept = requests.exchange(|&worker| worker as u64).inspect(move |_| keep_alive(&keeping, &stages.borrow()));
        let swept = kept.unary_frontier::<CapacityContainerBuilder<Vec<()>>, _, _, _>(Pipeline, "Sweep", |_, _| {
            let mut due = None;
            move |(input, frontier), _| {
                input.for_each(|time, _| due = time.retain_least(0));
                // The capability is dropped only after the sweep, so that no shot begins before that.
                if let Some(_capability) = due.take_if(|due| !frontier.less_equal(due.time()))
                    && sweeping.worker % sweeping.pool.per_process == 0
                {
                    sweep(&sweeping);
                }
            }
        });
        Self { workers, swept: swept.probe().0 }
    }

    pub fn request(&mut self, context: &Context) {
        self.workers.send_batch(&mut (0..context.pool.workers).collect());
        self.workers.advance_to(self.workers.time() + 1);
    }

    pub fn is_done(&self) -> bool {
        !self.swept.less_than(self.workers.time())
    }
}
