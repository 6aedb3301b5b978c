//! The operator that runs the stages: it does a position's work once its frontier has passed that.
//!
//! It closes the loop itself. What comes round arrives one step later, as it would through timely's `feedback`. That operator
//! and a `concat` would add five ports at which progress is tracked.

use std::cell::RefCell;
use std::rc::Rc;

use differential_dataflow::Collection;
use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use timely::dataflow::Stream;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::{Capability, InputCapability};
use timely::progress::Antichain;

use super::context::Context;
use super::message::{ByWorker, Facts, Finished, Messages};
use super::stages::Stages;
use super::time::{Advance, Position, Time};
use super::trace::{Arrangements, MovableSpine};
use crate::local::{Local, Numbered};

/// A capability for each output. A worker holds them only while it has work, and so delays no other worker.
struct Capabilities {
    batches: Capability<Time>,
    onward: Capability<Time>,
    finished: Capability<Time>,
}

/// Makes sure that work can be done from `time` on, at which a message has arrived.
fn hold(held: &mut Option<Capabilities>, message: &InputCapability<Time>, time: Time) {
    if held.as_ref().is_none_or(|held| *held.onward.time() > time) {
        *held = Some(Capabilities {
            batches: message.delayed(&time, 0),
            onward: message.delayed(&time, 1),
            finished: message.delayed(&Position::END.in_shot(time.0), 2),
        });
    }
}

fn sent_at(message: &InputCapability<Time>) -> Time {
    *message.least().expect("every message has a time")
}

/// The least that a time advances from an input to each output, which timely needs for its frontiers.
/// `advance` holds for the two outputs that stay in the loop. The third leaves it, at the end of the shot.
fn connection(advance: Advance) -> [(usize, Antichain<Advance>); 3] {
    [(0, advance), (1, advance), (2, Advance::TO_END)].map(|(output, advance)| (output, Antichain::from_elem(advance)))
}

/// Reduces, retains and arranges the `facts`, and the rows that come round the loop. `join` gets every arrangement of the plan.
///
/// Gives the settled facts and the ground instances at the end of each shot, and the state for the work between shots.
pub(crate) fn stages<'scope>(
    facts: Collection<'scope, Time, Facts>,
    context: &Rc<Context>,
    join: impl FnOnce(Arranged<'scope, TraceAgent<MovableSpine>>) -> Stream<'scope, Time, Messages>,
) -> (Stream<'scope, Time, Numbered<Finished>>, Rc<RefCell<Stages>>) {
    let scope = facts.inner.scope();
    let mut builder = OperatorBuilder::new("Stages".into(), scope);
    let (mut batches_out, stream) = builder.new_output();
    let (mut onward_out, onward) = builder.new_output();
    let (mut finished_out, finished) = builder.new_output();
    let activator = scope.activator_for(builder.operator_info().address);
    let (arrangements, trace) = Arrangements::new(builder.operator_info());
    let mut facts = builder.new_input_connection(facts.inner, Pipeline, connection(Advance::default()));
    let mut again = [join(Arranged { stream, trace }), onward]
        .map(|rows| builder.new_input_connection(rows, ByWorker::pact(), connection(Advance::ONE_STEP)));
    let state = Rc::new(RefCell::new(Stages::new(Rc::clone(context), arrangements)));

    let (stages, context, mut held) = (Rc::clone(&state), Rc::clone(context), None);
    builder.build(|_| {
        move |frontiers| {
            let stages = &mut *stages.borrow_mut();
            let (mut timer, mut start) = (None, None);
            facts.for_each(|message, facts| {
                hold(&mut held, &message, *start.insert(sent_at(&message)));
                stages.begin(sent_at(&message).0, std::mem::take(facts));
            });
            for input in &mut again {
                input.for_each(|message, messages| {
                    timer.get_or_insert_with(|| context.timer());
                    let time = sent_at(&message).next_step();
                    hold(&mut held, &message, time);
                    for (_, message) in messages.0.drain(..) {
                        stages.receive(time, message);
                    }
                    // Rows that were only looked up have given their results already.
                    if stages.has_messages() {
                        onward_out.activate().give(&message.delayed(&time, 1), &mut stages.take_messages());
                    }
                });
            }
            let Some(capabilities) = &mut held else { return };
            // A shot's facts are one message, and come when the shot before has ended. So nothing else is due at their time.
            let has_passed = |time: &Time| {
                start == Some(*time)
                    || (!frontiers[0].less_equal(time) && frontiers[1..].iter().all(|again| !again.less_than(time)))
            };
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
    (finished, state)
}
