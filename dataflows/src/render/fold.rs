//! The frame of `distinct` and of aggregates: state by key, corrected round by round.
//!
//! This is differential dataflow's `reduce` for one shot at a time. The state of a key sums its
//! input and its output by round, over all shots. Once a round is complete, each key that is due
//! in it compares the two up to that round and emits the difference. The state is a hash table,
//! so a change costs the same however many rows there are, and nothing is sorted.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use timely::dataflow::Stream;
use timely::dataflow::operators::Capability;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::operate::FrontierInterest;

use super::Context;
use super::chunk::{CHUNK_WORDS, Chunk, Clock, Round, Route};
use crate::rows::{Changes, Slot};
use crate::values::Marker;

/// The keys that are due in each round.
#[derive(Default)]
pub(crate) struct Agenda(BTreeMap<Round, Vec<Slot>>);

impl Agenda {
    #[inline]
    pub fn due_in(&mut self, round: Round) -> &mut Vec<Slot> {
        self.0.entry(round).or_default()
    }

    pub fn pop_first(&mut self) -> Option<(Round, Vec<Slot>)> {
        self.0.pop_first()
    }
}

/// State by key.
pub(crate) trait Fold: 'static {
    /// Takes in changes of one round, and lists the keys that this makes due in it.
    fn absorb(&mut self, changes: &Changes, round: Round, due: &mut Vec<Slot>);
    /// Corrects a key's output in a round that is complete, and makes it due in any later round
    /// whose output may now be wrong.
    fn correct(&mut self, key: Slot, round: Round, output: &mut Changes, agenda: &mut Agenda);
    /// The number of columns in the output.
    fn width(&self) -> usize;
    fn mark(&self, marker: &mut Marker<'_>);
}

/// With `feedback`, chunks name the next round, in which they will come back into the loop.
pub(crate) fn fold<'s, T: Clock>(
    rows: Stream<'s, T, Chunk>,
    route: Route,
    feedback: bool,
    state: impl Fold,
    context: &Context,
) -> Stream<'s, T, Chunk> {
    let state = Rc::new(RefCell::new(state));
    let marked = Rc::clone(&state);
    context.add_root(move |marker| marked.borrow().mark(marker));
    let mut builder = OperatorBuilder::new("Fold".into(), rows.scope());
    let mut input = builder.new_input(rows, route.pact());
    let (mut output, stream) = builder.new_output::<Chunk>();
    builder.set_notify_for(0, FrontierInterest::IfCapability);
    builder.build(|_| {
        let mut agenda = Agenda::default();
        let mut held: Option<Capability<T>> = None;
        move |frontiers| {
            let state = &mut *state.borrow_mut();
            input.for_each(|capability, chunk| {
                let time = T::at(chunk.epoch, chunk.round_in::<T>());
                if held.as_ref().is_none_or(|held| time.less_than(held.time())) {
                    held = Some(capability.delayed(&time, 0));
                }
                state.absorb(&chunk.changes.take(), chunk.round_in::<T>(), agenda.due_in(chunk.round_in::<T>()));
            });
            let Some(capability) = &mut held else { return };
            let (epoch, mut output) = (capability.time().epoch(), output.activate());
            while let Some(entry) = agenda.0.first_entry() {
                capability.downgrade(&T::at(epoch, *entry.key()));
                if frontiers[0].less_equal(capability.time()) {
                    return;
                }
                let (round, keys) = entry.remove_entry();
                let mut chunk =
                    Chunk::new(epoch, round + Round::from(feedback), Changes::with_capacity(state.width(), 16));
                for key in keys {
                    state.correct(key, round, &mut chunk.changes, &mut agenda);
                    if chunk.changes.words().len() >= CHUNK_WORDS {
                        let next = Changes::with_capacity(state.width(), chunk.changes.len());
                        let changes = std::mem::replace(&mut chunk.changes, next);
                        output.give(capability, &mut Chunk { changes, ..chunk });
                    }
                }
                output.give(capability, &mut chunk);
            }
            held = None;
        }
    });
    stream
}
