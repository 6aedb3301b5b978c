//! Work that needs no state, and so can go to any worker.
//!
//! Dividing rows by key does nothing for a join without a key, for a key that has most of the rows, or for a
//! long interval. Such work is cut into one piece for each worker. The router does a piece a slice at a time,
//! so that its results are taken in as they come.
//!
//! Invariant: the pieces of some work together make each of its matches once.

use serde::{Deserialize, Serialize};

use super::context::{Context, WorkerPool};
use super::interpreter::{Interpreter, Interval};
use super::key_join::KeyJoin;
use super::probes::BandPiece;
use super::run::{Layout, Records};
use super::time::Round;
use super::topology::SourceId;
use crate::plan::PredicateId;
use crate::rows::Changes;
use crate::values::Value;

#[derive(Serialize, Deserialize)]
pub(crate) enum Piece {
    /// Facts of a predicate. With `None`, the one empty row that `Source::Unit` gives.
    Facts(Option<PredicateId>, Changes),
    /// Rows for a map, of which those before `next` are done.
    Rows { source: SourceId, round: Round, changes: Changes, next: usize },
    /// Members of an interval.
    Interval(SourceId, Interval),
    /// Records that share a key.
    Key(KeyPiece),
    /// The same, in a join with a band.
    Band(BandPiece),
}

/// Each left record is to meet each right one. The right ones are taken a block at a time.
#[derive(Serialize, Deserialize)]
pub(crate) struct KeyPiece {
    pub(super) source: SourceId,
    fresh_is_left: bool,
    lefts: (Vec<Value>, Layout),
    rights: (Vec<Value>, Layout),
    next_left: usize,
    next_right: usize,
}

/// Every `step`th record, from `first` on. Neighbours often cost alike, so such shares are even.
fn every(words: &[Value], stride: usize, first: usize, step: usize) -> Vec<Value> {
    let mut share = Vec::with_capacity(words.len() / step + stride);
    for record in words.chunks_exact(stride).skip(first).step_by(step) {
        share.extend_from_slice(record);
    }
    share
}

impl Piece {
    /// Cuts the rows from `start` on into a piece for each worker.
    pub(super) fn rows(source: SourceId, round: Round, changes: &Changes, start: usize, pool: WorkerPool) -> Vec<Self> {
        let share = |first| {
            let mut share = Changes::new(changes.width());
            share.push_record(&every(changes.words(), changes.width() + 1, first, pool.workers));
            Self::Rows { source, round, changes: share, next: 0 }
        };
        let pieces = Vec::from_iter((start..changes.len()).take(pool.workers).map(share));
        debug_assert_eq!(
            pieces.iter().map(Self::words).sum::<usize>(),
            (changes.len() - start) * (changes.width() + 1)
        );
        pieces
    }

    pub(super) fn intervals(source: SourceId, interval: &Interval, pool: WorkerPool) -> Vec<Self> {
        debug_assert_eq!(interval.shares(pool.workers).map(|share| share.len()).sum::<usize>(), interval.len());
        interval.shares(pool.workers).map(|share| Self::Interval(source, share)).collect()
    }

    /// Up to `count` pieces. Each has a share of the longer side, and all of the other.
    pub(super) fn keys(join: KeyJoin<'_>, lefts: Records<'_>, rights: Records<'_>, count: usize) -> Vec<Self> {
        let cuts_rights = rights.len() > lefts.len() && join.is_linear_in_rights();
        let share = |first| {
            let side = |records: Records<'_>, is_cut| {
                let (first, step) = if is_cut { (first, count) } else { (0, 1) };
                (every(records.words, records.layout.stride, first, step), records.layout)
            };
            Self::Key(KeyPiece {
                source: join.source,
                fresh_is_left: join.fresh_is_left,
                lefts: side(lefts, !cuts_rights),
                rights: side(rights, cuts_rights),
                next_left: 0,
                next_right: 0,
            })
        };
        let (cut, whole) = if cuts_rights { (rights, lefts) } else { (lefts, rights) };
        let pieces = Vec::from_iter((0..cut.len()).take(count).map(share));
        debug_assert_eq!(
            pieces.iter().map(Self::words).sum::<usize>(),
            cut.words.len() + pieces.len() * whole.words.len()
        );
        pieces
    }

    /// How many values it holds.
    pub(super) fn words(&self) -> usize {
        match self {
            Self::Facts(_, changes) | Self::Rows { changes, .. } => changes.words().len(),
            Self::Interval(..) => 0,
            Self::Key(piece) => piece.lefts.0.len() + piece.rights.0.len(),
            Self::Band(piece) => piece.words(),
        }
    }

    /// About how many rows it will work on. `Rows` and `Interval` count as at least a grain, as they are the
    /// rest of work that has turned out long.
    pub(super) fn size(&self, pool: WorkerPool) -> usize {
        match self {
            Self::Facts(_, changes) => changes.len(),
            Self::Rows { changes, .. } => changes.len().max(pool.grain),
            Self::Interval(_, interval) => interval.len().max(pool.grain),
            Self::Key(piece) => Records::of(&piece.lefts).len().saturating_mul(Records::of(&piece.rights).len().max(1)),
            Self::Band(piece) => piece.meetings.matches(),
        }
    }
}

impl KeyPiece {
    /// Makes some of its matches. Returns whether those were the last.
    pub(super) fn advance(&mut self, context: &Context, interpreter: &mut Interpreter) -> bool {
        let join = KeyJoin::new(&context.topology, self.source, self.fresh_is_left);
        let (lefts, rights) = (Records::of(&self.lefts), Records::of(&self.rights));
        let slice = context.pool.many_matches();
        let block = if join.is_linear_in_rights() { slice as usize } else { rights.len() };
        let end = rights.len().min(self.next_right + block);
        let (remaining, block) = (lefts.range(self.next_left..lefts.len()), rights.range(self.next_right..end));
        self.next_left += join.run(interpreter, remaining, block, slice);
        if self.next_left < lefts.len() {
            return false;
        }
        (self.next_left, self.next_right) = (0, end);
        end == rights.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_record_is_in_one_share() {
        let words = Vec::from_iter((0..14).map(Value::count));
        let shares = [0, 1, 2].map(|first| Vec::from_iter(every(&words, 2, first, 3).into_iter().map(Value::to_count)));
        assert_eq!(shares, [vec![0, 1, 6, 7, 12, 13], vec![2, 3, 8, 9], vec![4, 5, 10, 11]]);
    }
}
