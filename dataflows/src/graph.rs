//! The whole dataflow. Every worker builds these operators, whatever the program is.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use crossbeam_channel::Receiver;
use differential_dataflow::AsCollection;
use differential_dataflow::operators::join::join_with_tactic;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::InputHandle;
use timely::dataflow::operators::{Concat, ConnectLoop, Feedback, Input, Leave};
use timely::worker::Worker;

use crate::jobs::JobOperators;
use crate::lookup::Lookup;
use crate::opt::operators::Keeper;
use crate::opt::{Closed, SharedOpt};
use crate::render::{self, Context, Facts, ONE_STEP, SettledAtoms, Shot, Staged, Stages, Tactic, Time};
use crate::spelling::Spelling;
use crate::sweep::Sweep;

/// The inputs and outputs of the dataflow. Only worker 0 uses them.
pub(crate) struct Handles {
    pub facts: InputHandle<Shot, CapacityContainerBuilder<Facts>>,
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
    let (facts, closed, stages) = worker.dataflow::<Shot, _, _>(|shots| {
        // The facts that arrive and leave are a collection at time `shot`.
        let (input, facts) = shots.new_input::<Facts>();

        // Inside, the time is `(shot, position)`.
        let (finished, stages) = shots.scoped::<Time, _, _>("Shot", |positions| {
            let (feedback, again) = positions.feedback(ONE_STEP);

            // Rows are exchanged by key. They are reduced, retained or arranged at their position.
            let facts = facts.as_collection().enter(positions);
            let Staged { arranged, onward, finished, state } = render::stages(facts, again, context);

            // One trace holds every arrangement, so its join with itself is every join of the plan.
            let joined = join_with_tactic(arranged.clone(), arranged, "Join", Tactic::new(context));
            joined.concat(onward).connect_loop(feedback);

            // Settled facts and ground instances are back at time `shot`.
            (finished.leave(shots), state)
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
