//! Joins of two arrangements.
//!
//! differential dataflow's join operator decides which batches meet, and compacts the traces. The
//! tactic here matches them. Unlike the library's own it can pause inside a key, so a cross
//! product is neither buffered whole nor deaf to a stop.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use differential_dataflow::operators::arrange::Arranged;
use differential_dataflow::operators::join::{Fresh, JoinTactic, join_with_tactic};
use differential_dataflow::trace::TraceReader;
use timely::dataflow::Stream;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::progress::operate::FrontierInterest;

use super::batch::{HoldsRows, Layout, Sorted};
use super::chunk::{Chunk, Clock, Epoch};
use super::machine::Machine;
use crate::plan::JoinKind;
use crate::rows::consolidate;
use crate::values::Value;

/// A join's fixed parts, which its units of work share.
pub(crate) struct Matcher {
    pub key: usize,
    pub kind: JoinKind,
    pub machine: Machine,
}

pub(crate) fn join<'s, T, L, R>(
    mut left: Arranged<'s, L>,
    right: Arranged<'s, R>,
    matcher: Matcher,
) -> Stream<'s, T, Chunk>
where
    T: Clock,
    L: TraceReader<Time = T, Batch: HoldsRows> + 'static,
    R: TraceReader<Time = T, Batch: HoldsRows> + 'static,
{
    if matcher.kind != JoinKind::Inner {
        left.stream = after(left.stream, right.stream.clone());
    }
    join_with_tactic(left, right, "Join", Tactic(Rc::new(RefCell::new(matcher))))
}

/// Holds each batch until `other` is complete at its time. A negation would otherwise pass every
/// row on, only to retract most of them when the negated rows arrive.
fn after<'s, T: Clock, A: 'static, B: 'static>(
    batches: Stream<'s, T, Vec<A>>,
    other: Stream<'s, T, Vec<B>>,
) -> Stream<'s, T, Vec<A>> {
    let mut builder = OperatorBuilder::new("After".into(), batches.scope());
    let mut input = builder.new_input(batches, Pipeline);
    let (mut output, stream) = builder.new_output();
    let mut awaited = builder.new_input_connection(other, Pipeline, []);
    builder.set_notify_for(0, FrontierInterest::Never);
    builder.set_notify_for(1, FrontierInterest::IfCapability);
    builder.build(|_| {
        let mut held = VecDeque::new();
        move |frontiers| {
            awaited.for_each(|_, batches| batches.clear());
            input.for_each(|capability, batches| held.push_back((capability.retain_stamp(0), std::mem::take(batches))));
            let mut output = output.activate();
            while held.front().is_some_and(|(times, _)| !times.iter().any(|time| frontiers[1].less_equal(time.time())))
                && let Some((times, mut batches)) = held.pop_front()
            {
                output.give(&times, &mut batches);
            }
        }
    });
    stream
}

struct Tactic(Rc<RefCell<Matcher>>);

impl<T: Clock, L: HoldsRows, R: HoldsRows> JoinTactic<T, L, R, Chunk> for Tactic {
    fn prep(&mut self, left: Vec<L>, right: Vec<R>, fresh: Fresh, meet: T) -> Box<dyn Iterator<Item = Chunk>> {
        let fresh_is_left = matches!(fresh, Fresh::Input0);
        // The operator passes exactly one batch on the fresh side.
        let (fresh, old) = if fresh_is_left {
            (left[0].sorted(), right.iter().map(|batch| (batch.sorted(), 0)).collect())
        } else {
            (right[0].sorted(), left.iter().map(|batch| (batch.sorted(), 0)).collect())
        };
        let rows = fresh.words.chunks_exact(fresh.layout.stride).map(|record| fresh.layout.count(record)).sum();
        self.0.borrow_mut().machine.count_arranged(rows);
        Box::new(Unit {
            matcher: Rc::clone(&self.0),
            epoch: meet.epoch(),
            fresh_is_left,
            fresh,
            old,
            group: 0..0,
            partner: Partner::Gathered,
            gathered: Vec::new(),
            done: 0,
            ready: VecDeque::new(),
        })
    }
}

/// Where the old records of the current key are.
#[derive(Clone)]
enum Partner {
    /// All in one batch.
    Batch(usize, Range<usize>),
    /// Copied from several, with the retracted ones cancelled.
    Gathered,
}

/// One fresh batch against the other side's old ones.
struct Unit {
    matcher: Rc<RefCell<Matcher>>,
    epoch: Epoch,
    fresh_is_left: bool,
    fresh: Rc<Sorted>,
    /// Each old batch, and how far it has been passed.
    old: Vec<(Rc<Sorted>, usize)>,
    /// The fresh records of the current key.
    group: Range<usize>,
    partner: Partner,
    gathered: Vec<Value>,
    /// How many of the current key's left records are finished.
    done: usize,
    ready: VecDeque<Chunk>,
}

impl Iterator for Unit {
    type Item = Chunk;

    fn next(&mut self) -> Option<Chunk> {
        if self.ready.is_empty() && self.group.start < self.fresh.len() {
            let matcher = Rc::clone(&self.matcher);
            let matcher = &mut *matcher.borrow_mut();
            matcher.machine.resume(self.epoch);
            while self.match_group(matcher) && self.next_group(matcher) {}
            matcher.machine.flush();
            matcher.machine.pause();
            self.ready.extend(std::iter::from_fn(|| matcher.machine.take_ready()));
            if matcher.machine.stopped() {
                return None;
            }
        }
        self.ready.pop_front()
    }
}

impl Unit {
    /// Moves to the next fresh key that can give a result, if there is one.
    fn next_group(&mut self, matcher: &Matcher) -> bool {
        let keeps_unmatched = self.fresh_is_left && matcher.kind != JoinKind::Inner;
        let mut start = self.group.end;
        while start < self.fresh.len() {
            let key = self.fresh.prefix(start, matcher.key);
            let mut partner = None;
            self.gathered.clear();
            for index in 0..self.old.len() {
                let (batch, position) = &self.old[index];
                let first = batch.seek(*position, key, Ordering::is_lt);
                let end = batch.seek(first, key, Ordering::is_eq);
                if end > first {
                    if let Some(Partner::Batch(other, range)) = partner.clone() {
                        self.gathered.extend_from_slice(self.old[other].0.records(range));
                    }
                    if partner.is_some() {
                        self.gathered.extend_from_slice(batch.records(first..end));
                    }
                    partner =
                        Some(if partner.is_some() { Partner::Gathered } else { Partner::Batch(index, first..end) });
                }
                self.old[index].1 = end;
            }
            if partner.is_some() || keeps_unmatched {
                if !self.gathered.is_empty() {
                    consolidate(&mut self.gathered, self.old[0].0.layout.stride);
                }
                self.group = start..self.fresh.seek(start + 1, key, Ordering::is_eq);
                (self.partner, self.done) = (partner.unwrap_or(Partner::Gathered), 0);
                return true;
            }
            let remaining = self.old.iter().filter(|(batch, position)| *position < batch.len());
            let next = remaining.map(|(batch, position)| batch.prefix(*position, matcher.key)).min();
            start = next.map_or(self.fresh.len(), |key| self.fresh.seek(start + 1, key, Ordering::is_lt));
        }
        self.group = start..start;
        false
    }

    /// Works on the current key. Returns false if it paused before the end.
    fn match_group(&mut self, matcher: &mut Matcher) -> bool {
        if self.group.is_empty() {
            return true;
        }
        let fresh = (self.fresh.records(self.group.clone()), self.fresh.layout);
        let old = match &self.partner {
            Partner::Batch(index, range) => self.old[*index].0.records(range.clone()),
            Partner::Gathered => &self.gathered,
        };
        let old = (old, self.old.first().map_or(self.fresh.layout, |(batch, _)| batch.layout));
        let ((lefts, layout), rights) = if self.fresh_is_left { (fresh, old) } else { (old, fresh) };
        for left in lefts[self.done * layout.stride..].chunks_exact(layout.stride) {
            if matcher.machine.has_ready() || matcher.machine.stopped() {
                return false;
            }
            matcher.match_left(left, layout, rights, self.fresh_is_left);
            self.done += 1;
        }
        true
    }
}

impl Matcher {
    /// Everything that one left record gives with the right records of its key.
    #[inline]
    fn match_left(&mut self, left: &[Value], ours: Layout, (rights, theirs): (&[Value], Layout), left_is_fresh: bool) {
        let (round, count) = (ours.round(left), ours.count(left));
        let machine = &mut self.machine;
        machine.load(0, &left[..ours.width]);
        if self.kind != JoinKind::Anti {
            for right in rights.chunks_exact(theirs.stride) {
                machine.load(ours.width, &right[self.key..theirs.width]);
                machine.run(round.max(theirs.round(right)), count * theirs.count(right));
            }
        }
        match &self.kind {
            JoinKind::Inner => return,
            JoinKind::Anti => {}
            JoinKind::Lookup(default) => machine.load(ours.width, default),
        }
        // The unmatched result stands once for the left row, less once for each match.
        let mut unmatched = i64::from(left_is_fresh);
        for right in rights.chunks_exact(theirs.stride) {
            if theirs.round(right) <= round {
                unmatched -= theirs.count(right);
            } else {
                machine.run(theirs.round(right), -count * theirs.count(right));
            }
        }
        if unmatched != 0 {
            machine.run(round, count * unmatched);
        }
    }
}
