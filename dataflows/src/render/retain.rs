//! Retention: what the joins of the open rules see of a predicate's facts.
//!
//! Forgetting is the delayed retraction that this operator emits. It waits for no frontier: its
//! input has one change for a row in a shot, and an expiry that the row's return undoes in the
//! same shot cancels in the next arrangement.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use timely::dataflow::Stream;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::operate::FrontierInterest;

use super::Context;
use super::chunk::{Chunk, Epoch};
use crate::plan::Retained;
use crate::rows::{Changes, RowMap, Slot};

/// A fact that was retracted within the horizon.
#[derive(Default)]
struct Recent {
    retracted: u64,
    holds: bool,
}

struct Retainer {
    view: Retained,
    horizon: u64,
    recent: Option<RowMap<Recent>>,
    /// One entry for each recent fact, at or before its last retraction.
    queue: BinaryHeap<Reverse<(u64, Slot)>>,
}

impl Retainer {
    fn change(&mut self, shot: u64, changes: Changes) -> Changes {
        if self.horizon == 0 && self.queue.is_empty() {
            return changes;
        }
        let recent = self.recent.get_or_insert_with(|| RowMap::new(changes.width()));
        let mut seen = Changes::new(changes.width());
        for (row, count) in changes.iter() {
            if let Some(slot) = recent.find(row) {
                recent[slot].holds = count > 0;
                if count < 0 {
                    recent[slot].retracted = shot;
                }
                continue;
            }
            let delayed = count < 0 && self.horizon > 0;
            if delayed {
                let (slot, _) = recent.entry(row);
                recent[slot].retracted = shot;
                self.queue.push(Reverse((shot, slot)));
            }
            if !delayed || self.view == Retained::Steady {
                seen.push(row, count);
            }
        }
        seen
    }

    fn expire(&mut self, shot: u64) -> Changes {
        let Some(recent) = &mut self.recent else { return Changes::default() };
        let mut seen = Changes::new(recent.width());
        while let Some(&Reverse((queued, slot))) = self.queue.peek()
            && shot - queued >= self.horizon
        {
            self.queue.pop();
            if recent[slot].retracted > queued {
                self.queue.push(Reverse((recent[slot].retracted, slot)));
                continue;
            }
            match (self.view, recent[slot].holds) {
                (Retained::Recent, false) => seen.push(recent.row(slot), -1),
                (Retained::Steady, true) => seen.push(recent.row(slot), 1),
                _ => {}
            }
            recent.remove(slot);
        }
        seen
    }
}

/// `facts` must be sharded by row. `horizons` brings the horizon in each shot that may forget.
pub(crate) fn retain<'s>(
    facts: Stream<'s, Epoch, Chunk>,
    horizons: Stream<'s, Epoch, Chunk>,
    view: Retained,
    context: &Context,
) -> Stream<'s, Epoch, Chunk> {
    let state = Rc::new(RefCell::new(Retainer { view, horizon: 0, recent: None, queue: BinaryHeap::new() }));
    let marked = Rc::clone(&state);
    context.add_root(move |marker| marked.borrow().recent.iter().for_each(|recent| recent.mark(marker)));
    let mut builder = OperatorBuilder::new("Retain".into(), facts.scope());
    let mut facts = builder.new_input(facts, Pipeline);
    let mut horizons = builder.new_input(horizons, Pipeline);
    let (mut output, stream) = builder.new_output();
    (0..2).for_each(|input| builder.set_notify_for(input, FrontierInterest::Never));
    builder.build(|_| {
        move |_| {
            let (state, mut output) = (&mut *state.borrow_mut(), output.activate());
            horizons.for_each(|capability, chunk| {
                state.horizon = chunk.changes.words()[1].to_count() as u64;
                output.give(&capability, &mut Chunk::new(chunk.epoch, 0, state.expire(chunk.epoch / 2)));
            });
            facts.for_each(|capability, chunk| {
                let seen = state.change(chunk.epoch / 2, chunk.changes.take());
                output.give(&capability, &mut Chunk::new(chunk.epoch, 0, seen));
            });
        }
    });
    stream
}
