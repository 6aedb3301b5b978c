//! The operator that runs the stages: it does a position's work once its frontier has passed that.

use std::cell::RefCell;
use std::rc::Rc;

use differential_dataflow::Collection;
use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use timely::dataflow::Stream;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::{Capability, InputCapability};

use super::context::Context;
use super::message::{ByWorker, Facts, Finished, Messages};
use super::stages::Stages;
use super::time::{Position, Time};
use super::trace::{Arrangements, MovableSpine};
use crate::local::Local;

/// What [`stages`] gives.
pub(crate) struct Staged<'scope> {
    /// Every arrangement of the plan.
    pub arranged: Arranged<'scope, TraceAgent<MovableSpine>>,
    /// What goes to later stages without a join.
    pub onward: Stream<'scope, Time, Messages>,
    /// The settled facts and the ground instances, at the end of each shot. They are numbered only because the
    /// operators of `jobs` take numbered items; their order does not matter.
    pub finished: Stream<'scope, Time, Vec<(usize, Local<Finished>)>>,
    /// The state, for the work between shots.
    pub state: Rc<RefCell<Stages>>,
}

/// A capability for each output. A worker holds them only while it has work, and so delays no other worker.
struct Capabilities {
    batches: Capability<Time>,
    onward: Capability<Time>,
    finished: Capability<Time>,
}

/// Makes sure that work can be done from the time of a message on, and gives that time.
fn hold(held: &mut Option<Capabilities>, message: &InputCapability<Time>) -> Time {
    let time = *message.least().expect("every message has a time");
    if held.as_ref().is_none_or(|held| *held.onward.time() > time) {
        *held = Some(Capabilities {
            batches: message.delayed(&time, 0),
            onward: message.delayed(&time, 1),
            finished: message.delayed(&Position::END.in_shot(time.0), 2),
        });
    }
    time
}

/// Reduces, retains and arranges the `facts`, and the rows that come round the loop `again`.
pub(crate) fn stages<'scope>(
    facts: Collection<'scope, Time, Facts>,
    again: Stream<'scope, Time, Messages>,
    context: &Rc<Context>,
) -> Staged<'scope> {
    let scope = again.scope();
    let mut builder = OperatorBuilder::new("Stages".into(), scope);
    let mut facts = builder.new_input(facts.inner, Pipeline);
    let mut again = builder.new_input(again, ByWorker::pact());
    let (mut batches_out, stream) = builder.new_output();
    let (mut onward_out, onward) = builder.new_output();
    let (mut finished_out, finished) = builder.new_output();
    let activator = scope.activator_for(builder.operator_info().address);
    let (arrangements, trace) = Arrangements::new(builder.operator_info());
    let state = Rc::new(RefCell::new(Stages::new(Rc::clone(context), arrangements)));

    let (stages, context, mut held) = (Rc::clone(&state), Rc::clone(context), None);
    builder.build(|_| {
        move |frontiers| {
            let stages = &mut *stages.borrow_mut();
            let has_passed = |time: &Time| frontiers.iter().all(|frontier| !frontier.less_equal(time));
            let mut timer = None;
            facts.for_each(|time, facts| stages.begin(hold(&mut held, &time).0, std::mem::take(facts)));
            again.for_each(|time, messages| {
                timer.get_or_insert_with(|| context.timer());
                let time = hold(&mut held, &time);
                for (_, message) in messages.0.drain(..) {
                    stages.receive(time, message);
                }
            });
            let Some(capabilities) = &mut held else { return };
            if let Some(now) = stages.next_time().filter(has_passed) {
                timer.get_or_insert_with(|| context.timer());
                let output = stages.work(now);
                drop(timer);
                capabilities.batches.downgrade(&output.time);
                capabilities.onward.downgrade(&output.time);
                batches_out.activate().give(&capabilities.batches, &mut Vec::from_iter(output.batch));
                onward_out.activate().give(&capabilities.onward, &mut stages.take_messages());
                finished_out
                    .activate()
                    .give(&capabilities.finished, &mut output.finished.into_iter().map(Local).enumerate().collect());
                if stages.next_time() == Some(output.time) && context.control.stopped().is_none() {
                    activator.activate();
                }
            }
            match stages.next_time() {
                Some(next) => {
                    capabilities.batches.downgrade(&next);
                    capabilities.onward.downgrade(&next);
                }
                None => held = None,
            }
        }
    });
    Staged { arranged: Arranged { stream, trace }, onward, finished, state }
}
