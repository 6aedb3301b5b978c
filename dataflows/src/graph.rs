//! The whole dataflow. Every worker builds these operators, whatever the program is.

use std::cell::RefCell;
use std::rc::Rc;

use differential_dataflow::AsCollection;
use differential_dataflow::operators::join::join_with_tactic;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::InputHandle;
use timely::dataflow::operators::{Concat, ConnectLoop, Feedback, Input, Leave};
use timely::worker::Worker;

use crate::collection::Collection;
use crate::opt::{Closed, Keeper, SharedOpt};
use crate::render::{self, Context, Facts, ONE_STEP, Shot, Staged, Stages, Tactic, Time};
use crate::writing::Writing;

/// The ways in and out, which only worker 0 uses.
pub(crate) struct Handles {
    pub facts: InputHandle<Shot, CapacityContainerBuilder<Facts>>,
    /// Where the OPT puts a shot that it has closed.
    pub closed: Rc<RefCell<Option<Closed>>>,
    pub stages: Rc<RefCell<Stages>>,
    pub collection: Collection,
    pub writing: Writing,
}

pub(crate) fn build(worker: &mut Worker, context: &Rc<Context>, opt: Option<SharedOpt>) -> Handles {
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

        // The workers of process 0 intern their atoms, and the OPT closes a shot when its frontier has passed.
        let keeper = Keeper::new(context, opt);
        (input, keeper.close(keeper.intern(keeper.cut(finished))), stages)
    });

    // Two small dataflows serve between shots.
    let collection = worker.dataflow(|scope| Collection::build(scope, context, &stages));
    let writing = worker.dataflow(|scope| Writing::build(scope, context));
    Handles { facts, closed, stages, collection, writing }
}
