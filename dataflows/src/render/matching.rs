//! Matches the fresh records of one side of a join with the old ones of the other.

use std::cmp::Ordering;
use std::ops::Range;

use smallvec::SmallVec;

use super::batch::{Layout, Sorted};
use super::machine::Machine;
use crate::plan::JoinKind;
use crate::rows::consolidate;
use crate::values::Value;

pub(super) struct Meeting<'a> {
    pub key: usize,
    pub kind: &'a JoinKind,
    pub fresh_is_left: bool,
    pub fresh: &'a Sorted,
    pub old: &'a [&'a Sorted],
}

impl Meeting<'_> {
    /// The results are linear in the fresh records, so `range` may begin and end inside a key.
    /// `drain` takes results from the machine, and says whether to go on.
    pub fn run(&self, range: Range<usize>, machine: &mut Machine, mut drain: impl FnMut(&mut Machine) -> bool) {
        let keeps_unmatched = self.fresh_is_left && *self.kind != JoinKind::Inner;
        let old_layout = self.old.first().map_or(self.fresh.layout, |batch| batch.layout);
        let mut cursors: SmallVec<[(&Sorted, usize); 8]> = self.old.iter().map(|&batch| (batch, 0)).collect();
        let mut gathered = Vec::new();
        let mut start = range.start;
        while start < range.end {
            let key = self.fresh.prefix(start, self.key);
            let mut found: &[Value] = &[];
            gathered.clear();
            for (batch, position) in &mut cursors {
                let first = batch.seek(*position, key, Ordering::is_lt);
                *position = batch.seek(first, key, Ordering::is_eq);
                if found.is_empty() {
                    found = batch.records(first..*position);
                } else {
                    gathered.extend_from_slice(batch.records(first..*position));
                }
            }
            if found.is_empty() && !keeps_unmatched {
                let remaining = cursors.iter().filter(|(batch, position)| *position < batch.len());
                let next = remaining.map(|(batch, position)| batch.prefix(*position, self.key)).min();
                start = next.map_or(range.end, |key| self.fresh.seek(start + 1, key, Ordering::is_lt));
                continue;
            }
            if !gathered.is_empty() {
                // Rows that were retracted cancel here.
                gathered.extend_from_slice(found);
                consolidate(&mut gathered, old_layout.stride, None);
                found = &gathered;
            }
            let end = self.fresh.seek(start + 1, key, Ordering::is_eq).min(range.end);
            let fresh = (self.fresh.records(start..end), self.fresh.layout);
            let old = (found, old_layout);
            let ((lefts, layout), rights) = if self.fresh_is_left { (fresh, old) } else { (old, fresh) };
            for left in lefts.chunks_exact(layout.stride) {
                self.match_left(machine, left, layout, rights);
                if !drain(machine) {
                    return;
                }
            }
            start = end;
        }
    }

    /// Everything that one left record gives with the right records of its key.
    #[inline]
    fn match_left(&self, machine: &mut Machine, left: &[Value], ours: Layout, (rights, theirs): (&[Value], Layout)) {
        let (round, count) = (ours.round(left), ours.count(left));
        machine.load(0, &left[..ours.width]);
        if !matches!(self.kind, JoinKind::Anti) {
            for right in rights.chunks_exact(theirs.stride) {
                machine.load(ours.width, &right[self.key..theirs.width]);
                machine.run(round.max(theirs.round(right)), count * theirs.count(right));
            }
        }
        match self.kind {
            JoinKind::Inner => return,
            JoinKind::Anti => {}
            JoinKind::Lookup(default) => machine.load(ours.width, default),
        }
        // The unmatched result stands once for the left row, less once for each match.
        let mut unmatched = i64::from(self.fresh_is_left);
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
