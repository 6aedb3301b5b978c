//! Matches the fresh records of one side of a join with the old ones of the other.

use std::cmp::Ordering;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use smallvec::SmallVec;

use super::circuit::{Circuit, Kind, SourceId, StageId};
use super::context::Context;
use super::flow::Flow;
use super::machine::Machine;
use super::piece::Piece;
use super::run::{Layout, Run};
use crate::plan::{JoinKind, Source};
use crate::rows::consolidate;
use crate::values::Value;

/// A key with fewer matches costs less to match than to send.
const FEW_MATCHES: u64 = 32;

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

    pub fn range(self, range: Range<usize>) -> Self {
        Self { words: &self.words[range.start * self.layout.stride..range.end * self.layout.stride], ..self }
    }
}

/// What one join gives for records that share a key.
#[derive(Clone, Copy)]
pub(super) struct KeyJoin<'a> {
    pub source: SourceId,
    pub fresh_is_left: bool,
    key: usize,
    kind: &'a JoinKind,
}

impl<'a> KeyJoin<'a> {
    pub fn new(circuit: &'a Circuit, source: SourceId, fresh_is_left: bool) -> Self {
        let Source::Join { key, kind, .. } = circuit.source(source) else { unreachable!("only a join has partners") };
        Self { source, fresh_is_left, key: *key, kind }
    }

    /// Whether the results for all right records are the sum of those for each. That always holds for
    /// the left ones. It fails where a fresh left record has a result for having no match.
    pub fn is_linear_in_rights(self) -> bool {
        !self.fresh_is_left || *self.kind == JoinKind::Inner
    }

    /// Matches left records until it has made `most` matches. Returns how many are done.
    #[inline]
    pub fn run(self, machine: &mut Machine, lefts: Records<'_>, rights: Records<'_>, most: u64) -> usize {
        let (until, mut done) = (machine.matches() + most, 0);
        let mut rest = lefts.words;
        while let Some(left) = rest.split_off(..lefts.layout.stride) {
            self.match_left(machine, left, lefts.layout, rights);
            done += 1;
            if machine.matches() >= until {
                break;
            }
        }
        done
    }

    #[inline]
    fn match_left(self, machine: &mut Machine, left: &[Value], ours: Layout, rights: Records<'_>) {
        let Records { words: rights, layout: theirs } = rights;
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

pub(super) type Runs = SmallVec<[Arc<Run>; 4]>;

/// A walk over the keys of a fresh run and of all that the other side has. It can pause between keys.
pub(super) struct MergeJoin {
    source: SourceId,
    fresh_is_left: bool,
    fresh: Arc<Run>,
    /// The first fresh record that is not done.
    next: usize,
    old: Runs,
    /// In each old run, a record that is not after the next key.
    cursors: SmallVec<[usize; 4]>,
    /// Whether it has paused, and so has turned out long.
    has_paused: bool,
    /// How many keys it has sent away whole.
    sent: usize,
}

impl MergeJoin {
    /// One for each join that has the fresh run on this side, and can give a result. `old` has the runs of a stage.
    pub fn all(
        context: &Context,
        (stage, fresh): (StageId, &Arc<Run>),
        fresh_is_left: bool,
        old: impl Fn(StageId) -> Runs,
        joins: &mut impl Extend<Self>,
    ) {
        let Kind::Arrange { as_left, as_right, .. } = &context.circuit.stage(stage).kind else { return };
        let partners = if fresh_is_left { as_left } else { as_right };
        let rows = if partners.is_empty() { 0 } else { fresh.counts().sum() };
        for partner in partners {
            let (source, old) = (partner.source, old(partner.other));
            context.control.count_arranged(context.control.meter_of(source.relation, source.index), rows);
            if !old.is_empty() || !KeyJoin::new(&context.circuit, source, fresh_is_left).is_linear_in_rights() {
                let (fresh, cursors) = (Arc::clone(fresh), old.iter().map(|_| 0).collect());
                joins.extend([Self {
                    source,
                    fresh_is_left,
                    fresh,
                    next: 0,
                    old,
                    cursors,
                    has_paused: false,
                    sent: 0,
                }]);
            }
        }
    }

    /// Matches some keys. Returns whether those were the last.
    pub fn advance(&mut self, flow: &mut Flow) -> bool {
        let context = Rc::clone(&flow.context);
        flow.run_machine(self.source, |flow, machine| self.match_keys(&context, flow, machine));
        self.has_paused = true;
        self.next >= self.fresh.len()
    }

    fn match_keys(&mut self, context: &Context, flow: &mut Flow, machine: &mut Machine) {
        let (join, team) = (KeyJoin::new(&context.circuit, self.source, self.fresh_is_left), context.team);
        let (fresh, many) = (&*self.fresh, team.many_matches());
        let old_layout = self.old.first().map_or(fresh.layout, |run| run.layout);
        // Worker 0 may hold runs of all workers, and a key can only be in those of its owner.
        let is_gathered = !context.is_spread.get() && team.workers > 1;
        let skips_runs = is_gathered && self.old.iter().any(|run| run.owner.is_some());
        let (until, sent) = (machine.matches() + many, flow.outbox.len());
        let mut merged = Vec::new();
        while self.next < fresh.len() && machine.matches() < until && flow.outbox.len() < sent + team.grain {
            let key = fresh.prefix(self.next, join.key);
            let owner = skips_runs.then(|| team.owner(key));
            let mut found: &[Value] = &[];
            merged.clear();
            for (run, cursor) in self.old.iter().zip(&mut self.cursors) {
                if owner.zip(run.owner).is_some_and(|(ours, theirs)| ours != theirs) {
                    continue;
                }
                let first = run.seek(*cursor, key, Ordering::is_lt);
                *cursor = run.seek(first, key, Ordering::is_eq);
                if found.is_empty() {
                    found = run.records(first..*cursor);
                } else {
                    merged.extend_from_slice(run.records(first..*cursor));
                }
            }
            if found.is_empty() && join.is_linear_in_rights() {
                let remaining = self.old.iter().zip(&self.cursors).filter(|(run, cursor)| **cursor < run.len());
                let next = remaining.map(|(run, &cursor)| run.prefix(cursor, join.key)).min();
                self.next = next.map_or(fresh.len(), |key| fresh.seek(self.next + 1, key, Ordering::is_lt));
                continue;
            }
            if !merged.is_empty() {
                // Rows that were retracted cancel here.
                merged.extend_from_slice(found);
                consolidate(&mut merged, old_layout.stride);
                found = &merged;
            }
            let end = fresh.seek(self.next + 1, key, Ordering::is_eq);
            let ours = Records { words: fresh.records(self.next..end), layout: fresh.layout };
            let theirs = Records { words: found, layout: old_layout };
            let matches = (end - self.next) as u64 * theirs.len().max(1) as u64;
            let (lefts, rights) = if self.fresh_is_left { (ours, theirs) } else { (theirs, ours) };
            self.next = end;
            if matches >= many {
                flow.deal(Piece::keys(join, lefts, rights, team.workers));
            } else if is_gathered && self.has_paused && matches >= FEW_MATCHES {
                for piece in Piece::keys(join, lefts, rights, 1) {
                    self.sent += 1;
                    flow.send_piece(self.sent % team.workers, Box::new(piece));
                }
            } else {
                // Intervals can make a key long that has few records.
                let done = join.run(machine, lefts, rights, 2 * many);
                if done * lefts.layout.stride < lefts.words.len() {
                    flow.deal(Piece::keys(join, lefts.range(done..lefts.len()), rights, team.workers));
                }
            }
        }
    }
}
