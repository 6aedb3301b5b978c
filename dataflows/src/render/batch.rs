//! Flat, sorted batches for differential dataflow's arrangements.
//!
//! The width of a row is known only at run time, so the library's own batches would need a heap
//! value for each row. These plug into its `arrange` operator and its spine instead.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::ops::Range;
use std::rc::Rc;

use differential_dataflow::batcher::{Batcher, Extract};
use differential_dataflow::operators::arrange::arrangement::arrange_core;
use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use differential_dataflow::trace::TraceReader;
use differential_dataflow::trace::implementations::spine_fueled::{Merger, Spine, SpineBatch};
use differential_dataflow::trace::wrappers::enter::BatchEnter;
use timely::dataflow::Stream;
use timely::progress::Antichain;
use timely::progress::frontier::AntichainRef;

use super::Context;
use super::chunk::{Chunk, Clock, Epoch, Looping, Round, Route};
use crate::rows::{Changes, consolidate};
use crate::values::Value;

pub(crate) type Trace<T> = TraceAgent<Spine<Batch<T>>>;

/// How a record is laid out: the columns, the round if it was made in a loop, and the count.
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    pub width: usize,
    pub stride: usize,
}

impl Layout {
    #[inline]
    pub fn round(self, record: &[Value]) -> Round {
        if self.stride == self.width + 2 { record[self.width].to_count() as Round } else { 0 }
    }

    #[inline]
    pub fn count(self, record: &[Value]) -> i64 {
        record[self.stride - 1].to_count()
    }
}

/// Consolidated records in ascending order.
pub(crate) struct Sorted {
    pub layout: Layout,
    pub words: Vec<Value>,
    len: usize,
}

impl Sorted {
    fn new(layout: Layout, mut words: Vec<Value>) -> Option<Rc<Self>> {
        if words.capacity() > 2 * words.len() {
            words.shrink_to_fit();
        }
        (!words.is_empty()).then(|| Rc::new(Self { layout, len: words.len() / layout.stride, words }))
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn prefix(&self, index: usize, length: usize) -> &[Value] {
        &self.words[index * self.layout.stride..][..length]
    }

    #[inline]
    pub fn records(&self, range: Range<usize>) -> &[Value] {
        &self.words[range.start * self.layout.stride..range.end * self.layout.stride]
    }

    /// The first record from `start` on whose leading columns are not in an order to `key` that
    /// `skips` accepts. It gallops, so a walk over many keys is linear.
    #[inline]
    pub fn seek(&self, start: usize, key: &[Value], skips: impl Fn(Ordering) -> bool) -> usize {
        let skipped = |index| skips(self.prefix(index, key.len()).iter().cmp(key));
        let (mut low, mut step) = (start, 1);
        while low + step <= self.len && skipped(low + step - 1) {
            low += step;
            step *= 4;
        }
        let mut high = (low + step - 1).min(self.len);
        while low < high {
            let middle = (low + high) / 2;
            if skipped(middle) { low = middle + 1 } else { high = middle }
        }
        low
    }
}

/// A batch of an arrangement in a scope with clock `T`.
#[derive(Clone)]
pub(crate) struct Batch<T>(Rc<Sorted>, PhantomData<T>);

/// A batch as a join receives it: from its own scope, or from the one around it.
pub(crate) trait HoldsRows: Clone + 'static {
    fn sorted(&self) -> Rc<Sorted>;
}

impl<T: Clock> HoldsRows for Batch<T> {
    fn sorted(&self) -> Rc<Sorted> {
        Rc::clone(&self.0)
    }
}

impl HoldsRows for BatchEnter<Batch<Epoch>, Looping> {
    fn sorted(&self) -> Rc<Sorted> {
        self.inner().sorted()
    }
}

impl<T: Clock> SpineBatch for Batch<T> {
    type Time = T;
    type Merger = Merge;

    fn len(&self) -> usize {
        self.0.len
    }
}

/// A merge in progress. Records carry no epoch, so a row and its retraction cancel on meeting.
pub(crate) struct Merge {
    layout: Layout,
    positions: [usize; 2],
    words: Vec<Value>,
}

impl<T: Clock> Merger<Batch<T>> for Merge {
    fn new(left: &Batch<T>, right: &Batch<T>, _: AntichainRef<'_, T>) -> Self {
        let words = Vec::with_capacity(left.0.words.len() + right.0.words.len());
        Self { layout: left.0.layout, positions: [0, 0], words }
    }

    fn work(&mut self, left: &Batch<T>, right: &Batch<T>, fuel: &mut isize) {
        let (sides, identity) = ([&*left.0, &*right.0], self.layout.stride - 1);
        while *fuel > 0 {
            let head = |side: usize| sides[side].words.get(self.positions[side] * (identity + 1)..)?.get(..=identity);
            let heads = [head(0), head(1)];
            let order = match heads {
                [None, None] => return,
                [Some(ours), Some(theirs)] => ours[..identity].iter().cmp(&theirs[..identity]),
                [ours, _] => {
                    if ours.is_some() {
                        Ordering::Less
                    } else {
                        Ordering::Greater
                    }
                }
            };
            if let ([Some(ours), Some(theirs)], Ordering::Equal) = (heads, order) {
                let total = self.layout.count(ours) + self.layout.count(theirs);
                if total != 0 {
                    self.words.extend(ours[..identity].iter().copied().chain([Value::count(total)]));
                }
                self.positions = [self.positions[0] + 1, self.positions[1] + 1];
                *fuel -= 1;
                continue;
            }
            let side = usize::from(order.is_gt());
            let start = self.positions[side];
            let run = heads[1 - side]
                .map_or(sides[side].len, |other| sides[side].seek(start + 1, &other[..identity], Ordering::is_lt));
            self.positions[side] = run.min(start.saturating_add(*fuel as usize));
            self.words.extend_from_slice(sides[side].records(start..self.positions[side]));
            *fuel -= (self.positions[side] - start) as isize;
        }
    }

    fn done(self) -> Option<Batch<T>> {
        Sorted::new(self.layout, self.words).map(|sorted| Batch(sorted, PhantomData))
    }
}

/// Holds chunks until their round is complete.
struct Stash<T> {
    epoch: Epoch,
    rounds: BTreeMap<Round, Vec<Changes>>,
    frontier: Antichain<T>,
}

impl<T: Clock> Batcher<Chunk> for Stash<T> {
    fn insert(&mut self, chunk: &mut Chunk) {
        self.epoch = chunk.epoch;
        self.rounds.entry(chunk.round_in::<T>()).or_default().push(chunk.changes.take());
    }
}

impl<T: Clock> Extract for Stash<T> {
    type Time = T;
    type Output = Batch<T>;

    fn extract<'a>(&'a mut self, upper: AntichainRef<'_, T>) -> (Option<Batch<T>>, AntichainRef<'a, T>) {
        let (mut words, mut width) = (Vec::new(), 0);
        while let Some(entry) = self.rounds.first_entry()
            && !upper.less_equal(&T::at(self.epoch, *entry.key()))
        {
            let (round, parts) = entry.remove_entry();
            width = parts[0].width();
            words.reserve(parts.iter().map(Changes::len).sum::<usize>() * (width + 1 + usize::from(T::LOOPS)));
            for part in parts {
                if T::LOOPS {
                    for (row, count) in part.iter() {
                        words.extend(row.iter().copied().chain([Value::count(round.into()), Value::count(count)]));
                    }
                } else {
                    words.extend_from_slice(part.words());
                }
            }
        }
        self.frontier.clear();
        self.frontier.extend(self.rounds.keys().next().map(|&round| T::at(self.epoch, round)));
        let layout = Layout { width, stride: width + 1 + usize::from(T::LOOPS) };
        consolidate(&mut words, layout.stride);
        (Sorted::new(layout, words).map(|sorted| Batch(sorted, PhantomData)), self.frontier.borrow())
    }
}

/// Shards and indexes rows by their first `key` columns.
pub(crate) fn arrange<'s, T: Clock>(
    rows: Stream<'s, T, Chunk>,
    key: usize,
    context: &Context,
) -> Arranged<'s, Trace<T>> {
    let stash = |_, _| Stash { epoch: 0, rounds: BTreeMap::new(), frontier: Antichain::new() };
    let arranged: Arranged<'s, Trace<T>> = arrange_core(rows, Route::Key(key).pact(), "Arrange", stash);
    // This handle only finds symbols. With empty frontiers it holds back no compaction.
    let mut trace = arranged.trace.clone();
    trace.set_logical_compaction(AntichainRef::new(&[]));
    trace.set_physical_compaction(AntichainRef::new(&[]));
    context.add_root(move |marker| {
        trace.map_spans(|span| span.inner.iter().for_each(|batch| marker.mark(&batch.0.words)))
    });
    arranged
}
