//! Signed changes to a relation.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::same;
use crate::values::{Value, local_hash};

/// Rows travel in chunks of about this many values, which keeps one in the processor's cache.
pub(crate) const CHUNK_WORDS: usize = 1 << 13;

/// Rows that arrive or leave. Each is stored as its columns followed by its signed count.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Changes {
    width: usize,
    words: Vec<Value>,
}

impl Changes {
    /// No change to rows of this many columns.
    pub fn new(width: usize) -> Self {
        Self { width, words: Vec::new() }
    }

    pub(crate) fn with_capacity(width: usize, rows: usize) -> Self {
        Self { width, words: Vec::with_capacity(rows * (width + 1)) }
    }

    /// The number of columns.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of changes.
    #[inline]
    pub fn len(&self) -> usize {
        self.words.len() / (self.width + 1)
    }

    /// Whether there is no change.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// Adds `count` copies of a row, or removes them if it is negative.
    #[inline]
    pub fn push(&mut self, row: &[Value], count: i64) {
        debug_assert_eq!(row.len(), self.width);
        self.push_columns(row.iter().copied(), count);
    }

    #[inline]
    pub(crate) fn push_columns(&mut self, columns: impl Iterator<Item = Value>, count: i64) {
        self.words.reserve(self.width + 1);
        self.words.extend(columns);
        self.words.push(Value::count(count));
    }

    /// Adds a row's columns and count as they are stored.
    #[inline]
    pub(crate) fn push_record(&mut self, record: &[Value]) {
        self.words.extend(record.iter().copied());
    }

    /// If `recent` knows of an equal earlier row, adds the last change's count to that and removes the last
    /// change. Otherwise notes its offset in `recent`, which is indexed by hash.
    #[inline]
    pub(crate) fn combine_last(&mut self, recent: &mut [u16; 256]) {
        let (width, last) = (self.width, self.words.len() - self.width - 1);
        let (earlier, record) = self.words.split_at_mut(last);
        let entry = &mut recent[local_hash(&record[..width]) as u8 as usize];
        match earlier.get_mut(usize::from(*entry)..).and_then(|rest| rest.get_mut(..=width)) {
            Some(other) if same(&other[..width], record) => {
                other[width] = Value::count(other[width].to_count() + record[width].to_count());
                self.words.truncate(last);
            }
            _ => *entry = u16::try_from(last).unwrap_or(0),
        }
    }

    /// Moves all of `other` here.
    pub fn append(&mut self, other: &mut Self) {
        if self.is_empty() {
            *self = other.take();
        } else {
            self.words.append(&mut other.words);
        }
    }

    /// Takes the changes, and leaves none of the same width.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(self.width))
    }

    /// Each row with its count.
    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&[Value], i64)> {
        let records = self.words.chunks_exact(self.width + 1);
        records.map(|record| (&record[..self.width], record[self.width].to_count()))
    }

    /// Sorts the rows, sums the counts of equal ones, and drops those that cancel.
    pub fn consolidate(&mut self) {
        consolidate(&mut self.words, self.width + 1);
    }

    /// Adds the changes of `other`, each times `sign`.
    pub fn add(&mut self, other: &Self, sign: i64) {
        let start = self.words.len();
        self.words.extend_from_slice(&other.words);
        if sign != 1 {
            for record in self.words[start..].chunks_exact_mut(self.width + 1) {
                record[self.width] = Value::count(sign * record[self.width].to_count());
            }
        }
    }

    /// As [`Changes::consolidate`], but faster where the rows are a few sorted stretches.
    pub fn merge_stretches(&mut self) {
        sort_and_sum::<true>(&mut self.words, self.width + 1);
    }

    /// Sorts the rows, and keeps each once with the count 1. No count may be negative.
    pub fn make_set(&mut self) {
        self.consolidate();
        for record in self.words.chunks_exact_mut(self.width + 1) {
            record[self.width] = Value::count(1);
        }
    }

    /// Frees the room for further changes.
    pub fn shrink_to_fit(&mut self) {
        self.words.shrink_to_fit();
    }

    /// The sum of some changes of one width, consolidated.
    pub(crate) fn sum(mut shares: Vec<Self>) -> Self {
        let words: usize = shares.iter().map(|share| share.words.len()).sum();
        let mut all = shares.first_mut().map(Self::take).unwrap_or_default();
        all.words.reserve_exact(words - all.words.len());
        for share in shares {
            all.words.extend_from_slice(&share.words);
        }
        consolidate(&mut all.words, all.width + 1);
        all
    }

    /// The sum of some stretches of records, consolidated. A single stretch is taken as it is.
    pub(crate) fn merge(width: usize, stretches: &[&[Value]]) -> Self {
        debug_assert!(stretches.len() <= 1 || stretches.iter().all(|stretch| is_consolidated(stretch, width + 1)));
        let mut words = stretches.concat();
        if stretches.len() > 1 {
            sort_and_sum::<true>(&mut words, width + 1);
        }
        Self { width, words }
    }

    #[inline]
    pub(crate) fn row(&self, index: usize) -> &[Value] {
        &self.words[index * (self.width + 1)..][..self.width]
    }

    /// Some rows with their counts, as they are stored.
    pub(crate) fn records(&self, rows: Range<usize>) -> &[Value] {
        &self.words[rows.start * (self.width + 1)..rows.end * (self.width + 1)]
    }

    /// How many rows are less than `row`. The rows must be sorted.
    pub(crate) fn rank(&self, row: &[Value]) -> usize {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = (low + high) / 2;
            if self.row(middle) < row { low = middle + 1 } else { high = middle }
        }
        low
    }

    /// Divides the rows into `count` shares, by the index that `share_of` gives.
    #[inline]
    pub(crate) fn partition(&self, count: usize, share_of: impl Fn(&[Value]) -> usize) -> Vec<Self> {
        let share = self.len() / count * 5 / 4;
        let mut shares: Vec<_> = (0..count).map(|_| Self::with_capacity(self.width, share)).collect();
        // With a stride that is known here, a record is copied without a call or a loop.
        macro_rules! by_stride {
            ($($known:literal)*) => {
                match self.width + 1 {
                    $($known => for record in self.words.as_chunks::<$known>().0 {
                        shares[share_of(&record[..$known - 1])].words.extend_from_slice(record);
                    })*
                    stride => for record in self.words.chunks_exact(stride) {
                        shares[share_of(&record[..self.width])].words.extend_from_slice(record);
                    }
                }
            };
        }
        by_stride!(2 3 4 5 6 7 8);
        shares
    }

    /// Cuts the changes into chunks of about [`CHUNK_WORDS`] values.
    pub(crate) fn into_chunks(mut self) -> impl Iterator<Item = Self> {
        let (length, mut start) = (CHUNK_WORDS.next_multiple_of(self.width + 1), 0);
        std::iter::from_fn(move || {
            if self.words.len() <= length {
                return Some(self.take()).filter(|only| !only.is_empty());
            }
            let words = self.words.get(start..)?.chunks(length).next()?.to_vec();
            start += length;
            Some(Self { width: self.width, words })
        })
    }

    pub(crate) fn into_words(self) -> Vec<Value> {
        self.words
    }

    /// Every value, counts included, for keeping symbols alive.
    #[inline]
    pub fn words(&self) -> &[Value] {
        &self.words
    }
}

/// Consolidates records of `stride` words whose last word is a count.
pub(crate) fn consolidate(words: &mut Vec<Value>, stride: usize) {
    sort_and_sum::<false>(words, stride);
}

/// Whether such records are strictly ascending by all but their counts, and no count is 0.
pub(crate) fn is_consolidated(words: &[Value], stride: usize) -> bool {
    let records = || words.chunks_exact(stride);
    records().is_sorted_by(|earlier, later| earlier[..stride - 1] < later[..stride - 1])
        && records().all(|record| record[stride - 1] != Value::ZERO)
}

/// The stable sort needs more memory, but merges the stretches that are sorted already.
fn sort_and_sum<const STABLE: bool>(words: &mut Vec<Value>, stride: usize) {
    macro_rules! by_stride {
        ($($known:literal)*) => {
            match stride {
                $($known => {
                    let records = words.as_chunks_mut::<$known>().0;
                    if STABLE { records.sort_by(order) } else { records.sort_unstable_by(order) }
                    sum_neighbours(words, $known);
                })*
                _ => {
                    let mut records: Vec<&[Value]> = words.chunks_exact(stride).collect();
                    records.sort_unstable();
                    *words = records.concat();
                    sum_neighbours(words, stride);
                }
            }
        };
    }
    by_stride!(1 2 3 4 5 6 7 8 9 10 11 12 13 14);
}

#[inline(always)]
fn order<const STRIDE: usize>(left: &[Value; STRIDE], right: &[Value; STRIDE]) -> std::cmp::Ordering {
    left[..STRIDE - 1].iter().cmp(&right[..STRIDE - 1])
}

#[inline(always)]
fn sum_neighbours(words: &mut Vec<Value>, stride: usize) {
    let width = stride - 1;
    let (mut kept, mut start) = (0, 0);
    while start < words.len() {
        let mut total = words[start + width].to_count();
        let mut next = start + stride;
        while next < words.len() && same(&words[start..start + width], &words[next..next + width]) {
            total += words[next + width].to_count();
            next += stride;
        }
        if total != 0 {
            if kept != start {
                words.copy_within(start..start + width, kept);
            }
            words[kept + width] = Value::count(total);
            kept += stride;
        }
        start = next;
    }
    words.truncate(kept);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn consolidation_sums_and_cancels_at_every_width() {
        for width in 1..14 {
            let row = |value| vec![Value::count(value); width];
            let mut changes = Changes::new(width);
            for (value, count) in [(3, 1), (1, 1), (2, 1), (3, 1), (1, -1)] {
                changes.push(&row(value), count);
            }
            changes.consolidate();
            let found: Vec<_> = changes.iter().map(|(row, count)| (row.to_vec(), count)).collect();
            assert_eq!(found, [(row(2), 1), (row(3), 2)]);
        }
    }
}
