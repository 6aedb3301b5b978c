//! The whole dataflow. Every worker builds these operators, whatever the program is.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use crossbeam_channel::Receiver;
use differential_dataflow::AsCollection;
use differential_dataflow::operators::join::join_with_tactic;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::InputHandle;
use timely::dataflow::operators::Input;
use timely::worker::Worker;

use crate::jobs::JobOperators;
use crate::lookup::Lookup;
use crate::opt::operators::Keeper;
use crate::opt::{Closed, SharedOpt};
use crate::render::{self, Context, Facts, SettledAtoms, Stages, Tactic, Time};
use crate::spelling::Spelling;
use crate::sweep::Sweep;

/// The inputs and outputs of the dataflow. Only worker 0 uses them.
pub(crate) struct Handles {
    pub facts: InputHandle<Time, CapacityContainerBuilder<Facts>>,
    pub closed: Receiver<Closed>,
    pub stages: Rc<RefCell<Stages>>,
    pub sweep: Sweep,
    pub spelling: Spelling,
    pub lookup: Option<Lookup>,
    pub settled: Arc<SettledAtoms>,
}

pub(crate) fn build(
    worker: &mut Worker,
    context: &Rc<Context>,
    opt: Option<SharedOpt>,
    settled: Arc<SettledAtoms>,
) -> Handles {
    let (facts, closed, stages) = worker.dataflow::<Time, _, _>(|scope| {
        // The facts that arrive and leave are a collection, with a timestamp for each shot.
        let (input, facts) = scope.new_input::<Facts>();

        // Rows are exchanged by key. They are reduced, retained or arranged at their position in the shot.
        let (finished, stages) = render::stages(facts.as_collection(), context, |arranged| {
            // One trace holds every arrangement, so its join with itself is every join of the plan.
            join_with_tactic(arranged.clone(), arranged, "Join", Tactic::new(context))
        });

        // The workers of process 0 share the OPT's work by row. It closes a shot when its frontier has passed.
        let (sender, closed) = crossbeam_channel::unbounded();
        let [mut cutter, mut interner, tailor, closer] = [(); 4].map(|()| Keeper::new(context, sender.clone()));
        finished
            .at_frontier("Cut", context, move |finished| cutter.cut(finished, opt.as_ref()))
            .on_all_workers("Intern", context, move |job| interner.intern(job))
            .at_frontier("OPT", context, move |blocks| tailor.tailor(blocks))
            .on_all_workers("Simplify", context, Keeper::simplify)
            .at_frontier("Close", context, move |constraints| closer.close(constraints));
        (input, closed, stages)
    });

    // Small dataflows serve between shots.
    let sweep = worker.dataflow(|scope| Sweep::build(scope, context, &stages));
    let spelling = worker.dataflow(|scope| Spelling::build(scope, context));
    let lookup = context.pool.is_cluster().then(|| worker.dataflow(|scope| Lookup::build(scope, &settled)));
    settled.add_worker(&stages.borrow());
    Handles { facts, closed, stages, sweep, spelling, lookup, settled }
}
