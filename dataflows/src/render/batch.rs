//! The batches of the one trace that holds every arrangement.
//!
//! A batch is sorted by arrangement and then by row, and keeps the rows of each arrangement flat and
//! apart: their width is known only at run time, and a merge moves an arrangement that only one
//! side has without a look at it. Records carry no shot, so a row and its retraction cancel on meeting.

use std::cmp::Ordering;
use std::ops::Range;
use std::rc::Rc;

use differential_dataflow::trace::implementations::spine_fueled::{Merger, SpineBatch};
use timely::progress::frontier::AntichainRef;

use super::circuit::StageId;
use crate::rows::{Changes, Round};
use crate::values::{Marker, Value};

/// The trace's time: how many batches it has been given.
pub(super) type Tick = u64;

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
    /// `changes` must be consolidated. In a loop they have a round.
    pub fn of(changes: Changes, round: Option<Round>) -> Option<Self> {
        let width = changes.width();
        let Some(round) = round else { return Self::new(Layout { width, stride: width + 1 }, changes.into_words()) };
        let mut words = Vec::with_capacity(changes.len() * (width + 2));
        for (row, count) in changes.iter() {
            words.extend(row.iter().copied().chain([Value::count(round.into()), Value::count(count)]));
        }
        Self::new(Layout { width, stride: width + 2 }, words)
    }

    pub fn counts(&self) -> impl Iterator<Item = i64> {
        self.words.chunks_exact(self.layout.stride).map(|record| self.layout.count(record))
    }

    /// The records whose count has this sign.
    pub fn with_sign(&self, sign: i64) -> Option<Self> {
        let records = self.words.chunks_exact(self.layout.stride);
        Self::new(
            self.layout,
            records.filter(|record| self.layout.count(record).signum() == sign).flatten().copied().collect(),
        )
    }

    fn new(layout: Layout, mut words: Vec<Value>) -> Option<Self> {
        if words.capacity() > 2 * words.len() {
            words.shrink_to_fit();
        }
        (!words.is_empty()).then(|| Self { layout, len: words.len() / layout.stride, words })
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

/// Some records of some arrangements.
pub(super) struct Batch {
    /// By ascending stage.
    pub parts: Vec<(StageId, Rc<Sorted>)>,
    len: usize,
}

impl Batch {
    pub fn new(parts: Vec<(StageId, Rc<Sorted>)>) -> Option<Self> {
        (!parts.is_empty()).then(|| Self { len: parts.iter().map(|(_, part)| part.len).sum(), parts })
    }

    #[inline]
    pub fn part(&self, stage: StageId) -> Option<&Sorted> {
        self.parts.binary_search_by_key(&stage, |&(stage, _)| stage).ok().map(|index| &*self.parts[index].1)
    }

    pub fn mark(&self, marker: &mut Marker<'_>) {
        self.parts.iter().for_each(|(_, part)| marker.mark(&part.words));
    }
}

impl SpineBatch for Batch {
    type Time = Tick;
    type Merger = Merge;

    fn len(&self) -> usize {
        self.len
    }
}

/// A merge of two batches in progress.
pub(super) struct Merge {
    positions: [usize; 2],
    parts: Vec<(StageId, Rc<Sorted>)>,
    /// That of the arrangement which both have at their positions.
    inner: Option<RowMerge>,
}

impl Merger<Batch> for Merge {
    fn new(left: &Batch, right: &Batch, _: AntichainRef<'_, Tick>) -> Self {
        Self { positions: [0, 0], parts: Vec::with_capacity(left.parts.len().max(right.parts.len())), inner: None }
    }

    fn work(&mut self, left: &Batch, right: &Batch, fuel: &mut isize) {
        while *fuel > 0 {
            let (side, part) = match [left.parts.get(self.positions[0]), right.parts.get(self.positions[1])] {
                [None, None] => return,
                [Some((stage, ours)), Some((other, theirs))] if stage == other => {
                    self.inner.get_or_insert_with(|| RowMerge::new(ours, theirs)).work([ours, theirs], fuel);
                    if let Some(RowMerge { layout, words, .. }) = self.inner.take_if(|_| *fuel > 0) {
                        self.parts.extend(Sorted::new(layout, words).map(|sorted| (*stage, Rc::new(sorted))));
                        self.positions = self.positions.map(|position| position + 1);
                    }
                    continue;
                }
                [Some(ours), Some(theirs)] if ours.0 > theirs.0 => (1, theirs),
                [Some(ours), _] => (0, ours),
                [None, Some(theirs)] => (1, theirs),
            };
            self.parts.push(part.clone());
            self.positions[side] += 1;
            *fuel -= 1;
        }
    }

    fn done(self) -> Option<Batch> {
        Batch::new(self.parts)
    }
}

/// A merge of the records of one arrangement. It has ended when it leaves fuel.
struct RowMerge {
    layout: Layout,
    positions: [usize; 2],
    words: Vec<Value>,
}

impl RowMerge {
    fn new(left: &Sorted, right: &Sorted) -> Self {
        Self { layout: left.layout, positions: [0, 0], words: Vec::with_capacity(left.words.len() + right.words.len()) }
    }

    fn work(&mut self, sides: [&Sorted; 2], fuel: &mut isize) {
        let identity = self.layout.stride - 1;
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
}
