//! A recursion without a join, such as a counter, as one operator on one worker.
//!
//! Such a loop can have millions of rounds with a row or two in each. Nothing in it waits for
//! another operator, so the rounds need none of the progress tracking that would cost far more than
//! the rows do.

use std::cell::RefCell;
use std::rc::Rc;

use timely::dataflow::Stream;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::operate::FrontierInterest;

use super::Context;
use super::chunk::{CHUNK_WORDS, Chunk, Epoch, Route};
use super::distinct::Distinct;
use super::fold::{Agenda, Fold};
use super::machine::Machine;
use crate::rows::Changes;

/// The least set that holds `seeds`, and what each of `rules` makes of each of its rows.
pub(crate) fn unroll<'s>(
    seeds: Stream<'s, Epoch, Chunk>,
    mut rules: Vec<Machine>,
    context: &Context,
) -> Stream<'s, Epoch, Chunk> {
    let state = Rc::new(RefCell::new(Distinct::default()));
    let marked = Rc::clone(&state);
    context.add_root(move |marker| marked.borrow().mark(marker));
    let mut builder = OperatorBuilder::new("Unroll".into(), seeds.scope());
    let mut input = builder.new_input(seeds, Route::First.pact());
    let (mut output, stream) = builder.new_output::<Chunk>();
    builder.set_notify_for(0, FrontierInterest::IfCapability);
    builder.build(|_| {
        let (mut agenda, mut held) = (Agenda::default(), None);
        move |frontiers| {
            let state = &mut *state.borrow_mut();
            input.for_each(|capability, chunk| {
                held = Some(capability.delayed(&chunk.epoch, 0));
                state.absorb(&chunk.changes.take(), 0, agenda.due_in(0));
            });
            let Some(capability) = held.take_if(|capability| !frontiers[0].less_equal(capability.time())) else {
                return;
            };
            let (epoch, mut output, mut changes) = (*capability.time(), output.activate(), Changes::new(state.width()));
            rules.iter_mut().for_each(|rule| rule.resume(epoch));
            while let Some((round, keys)) = agenda.pop_first().filter(|_| !rules.iter().any(Machine::stopped)) {
                let earlier = changes.len();
                keys.into_iter().for_each(|key| state.correct(key, round, &mut changes, &mut agenda));
                for rule in &mut rules {
                    rule.map(changes.iter_from(earlier), round + 1);
                    while let Some(derived) = rule.take_ready() {
                        state.absorb(&derived.changes, round + 1, agenda.due_in(round + 1));
                    }
                }
                if changes.words().len() >= CHUNK_WORDS {
                    output.give(&capability, &mut Chunk::new(epoch, 0, changes.take()));
                }
            }
            rules.iter_mut().for_each(Machine::pause);
            output.give(&capability, &mut Chunk::new(epoch, 0, changes));
        }
    });
    stream
}
