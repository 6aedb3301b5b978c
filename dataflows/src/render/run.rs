//! Sorted records of one arrangement, stored flat, as their width is known only at run time.
//!
//! Only one shot is in the loop at a time, so a record needs no shot: whichever it came in, it counts for this
//! one. A row and its retraction therefore cancel as soon as they meet.
//!
//! Invariant: the records of a run are in strictly ascending order of their columns and round, and none has the
//! count 0.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::context::WorkerPool;
use super::time::Round;
use crate::rows::{Changes, is_consolidated};
use crate::values::Value;

/// How a record is laid out: the columns, the round if it was made in a recursion, and the count.
#[derive(Clone, Copy, Serialize, Deserialize)]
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

/// Some records of one arrangement.
#[derive(Clone, Copy)]
pub(super) struct Records<'a> {
    pub words: &'a [Value],
    pub layout: Layout,
}

impl<'a> Records<'a> {
    pub fn of((words, layout): &'a (Vec<Value>, Layout)) -> Self {
        Self { words, layout: *layout }
    }

    pub fn len(self) -> usize {
        self.words.len() / self.layout.stride
    }

    #[inline]
    pub fn get(self, index: usize) -> &'a [Value] {
        &self.words[index * self.layout.stride..][..self.layout.stride]
    }

    /// The positions of the records with one of these integers in a column by which they are ordered.
    pub fn within(self, column: usize, integers: &Range<i64>) -> Range<usize> {
        let first_from = |least: i64| {
            let (mut low, mut high) = (0, self.len());
            while low < high {
                let middle = (low + high) / 2;
                if self.get(middle)[column].to_count() < least { low = middle + 1 } else { high = middle }
            }
            low
        };
        first_from(integers.start)..first_from(integers.end)
    }

    pub fn range(self, range: Range<usize>) -> Self {
        Self { words: &self.words[range.start * self.layout.stride..range.end * self.layout.stride], ..self }
    }
}

pub(super) type Runs = SmallVec<[Arc<Run>; 4]>;

/// Consolidated records in ascending order. There is at least one.
pub(crate) struct Run {
    pub layout: Layout,
    pub words: Vec<Value>,
    /// The worker that owns all of its keys, if that is known.
    pub owner: Option<usize>,
    len: usize,
}

impl Run {
    /// `changes` must be consolidated. In a recursion they have a round.
    pub fn of(changes: Changes, round: Option<Round>, owner: Option<usize>) -> Option<Arc<Self>> {
        let width = changes.width();
        let Some(round) = round else {
            return Self::new(Layout { width, stride: width + 1 }, changes.into_words(), owner);
        };
        let mut words = Vec::with_capacity(changes.len() * (width + 2));
        for (row, count) in changes.iter() {
            words.extend(row.iter().copied().chain([Value::count(round.into()), Value::count(count)]));
        }
        Self::new(Layout { width, stride: width + 2 }, words, owner)
    }

    fn new(layout: Layout, mut words: Vec<Value>, owner: Option<usize>) -> Option<Arc<Self>> {
        debug_assert!(is_consolidated(&words, layout.stride));
        if words.capacity() > 2 * words.len() {
            words.shrink_to_fit();
        }
        (!words.is_empty()).then(|| Arc::new(Self { layout, len: words.len() / layout.stride, words, owner }))
    }

    pub fn counts(&self) -> impl Iterator<Item = i64> {
        self.words.chunks_exact(self.layout.stride).map(|record| self.layout.count(record))
    }

    /// The records whose count has this sign.
    pub fn with_sign(&self, sign: i64) -> Option<Arc<Self>> {
        let records = self.words.chunks_exact(self.layout.stride);
        let words = records.filter(|record| self.layout.count(record).signum() == sign).flatten().copied().collect();
        Self::new(self.layout, words, self.owner)
    }

    /// One run for each worker that owns some of its keys, which have `key` columns.
    pub fn by_owner(self: Arc<Self>, key: usize, pool: WorkerPool) -> Vec<(usize, Arc<Self>)> {
        if let Some(owner) = self.owner {
            return vec![(owner, self)];
        }
        let mut shares = vec![Vec::new(); pool.workers];
        for record in self.words.chunks_exact(self.layout.stride) {
            shares[pool.owner(&record[..key])].extend_from_slice(record);
        }
        let run = |(owner, words)| Some((owner, Self::new(self.layout, words, Some(owner))?));
        shares.into_iter().enumerate().filter_map(run).collect()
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

    /// Skips records from `start` on while `skips` accepts the order of their leading columns to `key`, and
    /// gives the index of the first other one. It searches in growing steps, so a walk over many keys is
    /// linear.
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

/// A merge of two runs in progress. It has ended once [`RunMerge::work`] returns with fuel left.
pub(super) struct RunMerge {
    sides: [Arc<Run>; 2],
    positions: [usize; 2],
    words: Vec<Value>,
}

impl RunMerge {
    pub fn new(left: Arc<Run>, right: Arc<Run>) -> Self {
        debug_assert_eq!(left.layout.stride, right.layout.stride, "both runs are of one arrangement");
        let words = Vec::with_capacity(left.words.len() + right.words.len());
        Self { sides: [left, right], positions: [0, 0], words }
    }

    pub fn work(&mut self, fuel: &mut isize) {
        let (sides, layout) = ([&*self.sides[0], &*self.sides[1]], self.sides[0].layout);
        let identity = layout.stride - 1;
        while *fuel > 0 {
            let head = |side: usize| sides[side].words.get(self.positions[side] * (identity + 1)..)?.get(..=identity);
            let heads = [head(0), head(1)];
            let order = match heads {
                [None, None] => return,
                [Some(ours), Some(theirs)] => ours[..identity].iter().cmp(&theirs[..identity]),
                [Some(_), None] => Ordering::Less,
                [None, Some(_)] => Ordering::Greater,
            };
            if let ([Some(ours), Some(theirs)], Ordering::Equal) = (heads, order) {
                let total = layout.count(ours) + layout.count(theirs);
                if total != 0 {
                    self.words.extend(ours[..identity].iter().copied().chain([Value::count(total)]));
                }
                self.positions = [self.positions[0] + 1, self.positions[1] + 1];
                *fuel -= 1;
                continue;
            }
            let side = usize::from(order.is_gt());
            let start = self.positions[side];
            let end = heads[1 - side]
                .map_or(sides[side].len, |other| sides[side].seek(start + 1, &other[..identity], Ordering::is_lt));
            self.positions[side] = end.min(start.saturating_add(*fuel as usize));
            self.words.extend_from_slice(sides[side].records(start..self.positions[side]));
            *fuel -= (self.positions[side] - start) as isize;
        }
    }

    /// Does whatever work is left. `None` if all records cancel.
    pub fn finish(mut self) -> Option<Arc<Run>> {
        self.work(&mut { isize::MAX });
        let [left, right] = &self.sides;
        Run::new(left.layout, self.words, left.owner.filter(|_| left.owner == right.owner))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::render::testing::changes;

    #[test]
    fn a_merge_in_slices_sums_equal_records_and_drops_those_that_cancel() {
        let (left, right) = (changes((0..40).map(|row| [row]), 1), changes((0..30).map(|row| [2 * row]), -1));
        let expected = Changes::sum(vec![left.clone(), right.clone()]);
        let mut merge = RunMerge::new(Run::of(left, None, None).unwrap(), Run::of(right, None, None).unwrap());
        for _ in 0..5 {
            merge.work(&mut 3);
        }
        assert_eq!(merge.finish().unwrap().words, expected.words());
    }

    #[test]
    fn a_row_cancels_only_within_its_round() {
        let run = |round, count| Run::of(changes([[1]], count), Some(round), None).unwrap();
        assert!(RunMerge::new(run(2, 1), run(2, -1)).finish().is_none());
        assert_eq!(RunMerge::new(run(3, 1), run(2, -1)).finish().unwrap().counts().collect::<Vec<_>>(), [-1, 1]);
    }

    #[test]
    fn seeking_finds_the_first_record_of_a_key_from_any_start() {
        let run = Run::of(changes((0..100).map(|row| [row / 4, row]), 1), None, None).unwrap();
        for (start, key) in (0..=100).flat_map(|start| (0..27).map(move |key| (start, key))) {
            assert_eq!(run.seek(start, &[Value::count(key)], Ordering::is_lt), (4 * key as usize).clamp(start, 100));
        }
    }
}
