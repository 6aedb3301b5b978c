//! Matches the left and the right records of one key.
//!
//! Invariant: a match has the later round of its two records, and the product of their counts. A left record
//! without a match gives its result in full, and each right record takes that back once. So the results are the
//! same in whichever order the records arrive.

use super::interpreter::Interpreter;
use super::run::{Layout, Records};
use super::topology::{SourceId, Topology};
use crate::plan::{JoinKind, Source};
use crate::values::Value;

/// What one join gives for records that share a key.
#[derive(Clone, Copy)]
pub(super) struct KeyJoin<'a> {
    pub source: SourceId,
    pub fresh_is_left: bool,
    pub key: usize,
    pub kind: &'a JoinKind,
}

impl<'a> KeyJoin<'a> {
    pub fn new(topology: &'a Topology, source: SourceId, fresh_is_left: bool) -> Self {
        let Source::Join { key, kind, .. } = topology.source(source) else {
            unreachable!("only a join has records to match")
        };
        Self { source, fresh_is_left, key: *key, kind }
    }

    /// Whether the results for all right records are the sum of those for each. That always holds for
    /// the left ones. It fails where a fresh left record has a result for having no match.
    pub fn is_linear_in_rights(self) -> bool {
        !self.fresh_is_left || !self.kind.is_outer()
    }

    /// Matches left records until it has made `most` matches. Returns how many are done.
    #[inline]
    pub fn run(self, interpreter: &mut Interpreter, lefts: Records<'_>, rights: Records<'_>, most: u64) -> usize {
        let (until, mut done) = (interpreter.matches() + most, 0);
        let mut rest = lefts.words;
        while let Some(left) = rest.split_off(..lefts.layout.stride) {
            self.match_left(interpreter, left, lefts.layout, rights);
            done += 1;
            if interpreter.matches() >= until {
                break;
            }
        }
        done
    }

    #[inline]
    fn match_left(self, interpreter: &mut Interpreter, left: &[Value], ours: Layout, rights: Records<'_>) {
        let Records { words: rights, layout: theirs } = rights;
        debug_assert!(rights.is_empty() || rights[..self.key] == left[..self.key], "both sides have one key");
        let (round, count) = (ours.round(left), ours.count(left));
        interpreter.load(0, &left[..ours.width]);
        if !matches!(self.kind, JoinKind::Anti) {
            for right in rights.chunks_exact(theirs.stride) {
                interpreter.load(ours.width, &right[self.key..theirs.width]);
                interpreter.run(round.max(theirs.round(right)), count * theirs.count(right));
            }
        }
        match self.kind {
            JoinKind::Inner | JoinKind::Banded(_) | JoinKind::Delta(_) => return,
            JoinKind::Anti => {}
            JoinKind::Lookup(default) => interpreter.load(ours.width, default),
        }
        // The result for no match counts once for a fresh left row, less once for each right record.
        let mut unmatched = i64::from(self.fresh_is_left);
        for right in rights.chunks_exact(theirs.stride) {
            if theirs.round(right) <= round {
                unmatched -= theirs.count(right);
            } else {
                interpreter.run(theirs.round(right), -count * theirs.count(right));
            }
        }
        if unmatched != 0 {
            interpreter.run(round, count * unmatched);
        }
    }
}
