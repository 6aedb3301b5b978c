//! Matches the fresh records of one side of a join with the old ones of the other.

use std::cmp::Ordering;
use std::rc::Rc;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::plan::{Band, JoinKind};
use crate::render::context::Context;
use crate::render::interpreter::Interpreter;
use crate::render::key_join::KeyJoin;
use crate::render::piece::Piece;
use crate::render::probes::{BandPiece, Meetings, Probe, probes};
use crate::render::router::Router;
use crate::render::run::{Layout, Records, Run, Runs};
use crate::render::topology::{SourceId, StageId, StageKind};
use crate::rows::consolidate;
use crate::values::Value;

/// A key with fewer matches costs less to match than to send.
const FEW_MATCHES: u64 = 32;

/// With up to this many old records of a key, a band is not worth searching for.
const FEW_RECORDS: usize = 8;

/// Some old records of one key, each part in ascending order.
type Parts<'a> = SmallVec<[Records<'a>; 8]>;

/// The sum of the parts. Rows that were retracted cancel here, and are counted as waste.
fn sum<'a>(parts: &Parts<'a>, layout: Layout, merged: &'a mut Vec<Value>, context: &Context) -> Records<'a> {
    if let [only] = parts[..] {
        return only;
    }
    merged.clear();
    parts.iter().for_each(|part| merged.extend_from_slice(part.words));
    let words = merged.len();
    consolidate(merged, layout.stride);
    context.waste.update(|waste| waste + (words - merged.len()) / layout.stride);
    Records { words: merged, layout }
}

/// The records of the parts that some probe reaches.
fn reached<'a>(parts: &Parts<'a>, probes: &[Probe], key: usize) -> Parts<'a> {
    let (mut reached, mut probes) = (Parts::new(), probes.iter().peekable());
    while let Some(first) = probes.next() {
        let mut stretch = first.coordinates.clone();
        while let Some(next) = probes.next_if(|next| next.coordinates.start <= stretch.end) {
            stretch.end = stretch.end.max(next.coordinates.end);
        }
        reached.extend(parts.iter().map(|part| part.range(part.within(key, &stretch))).filter(|part| part.len() > 0));
    }
    reached
}

/// A walk over the keys of a fresh run and of all that the other side has. It can pause between keys.
pub(in crate::render) struct MergeJoin {
    source: SourceId,
    fresh_is_left: bool,
    fresh: Arc<Run>,
    /// The first fresh record that is not done.
    next: usize,
    old: Runs,
    /// For each old run, where to start searching for the next key. All records before that have smaller keys.
    cursors: SmallVec<[usize; 4]>,
    /// Whether it has paused, and so has turned out long.
    has_paused: bool,
    /// How many keys it has sent to a worker uncut. The workers get these in turn.
    sent: usize,
}

impl MergeJoin {
    /// Adds a walk to `joins` for each join that has the fresh run on this side, and can give a result. `old`
    /// gives the old runs of a stage.
    pub fn all(
        context: &Context,
        (stage, fresh): (StageId, &Arc<Run>),
        fresh_is_left: bool,
        old: impl Fn(StageId) -> Runs,
        joins: &mut impl Extend<Self>,
    ) {
        let StageKind::Arrange { as_left, as_right, is_stored, .. } = &context.topology.stage(stage).kind else {
            return;
        };
        let edges = if fresh_is_left { as_left } else { as_right };
        let rows = if edges.is_empty() || !is_stored { 0 } else { fresh.counts().sum() };
        for edge in edges {
            let (source, old) = (edge.source, old(edge.other));
            context.control.count_arranged(context.control.meter_of(source.relation, source.index), rows);
            if !old.is_empty() || !KeyJoin::new(&context.topology, source, fresh_is_left).is_linear_in_rights() {
                let (fresh, cursors) = (Arc::clone(fresh), old.iter().map(|_| 0).collect());
                let join = Self { source, fresh_is_left, fresh, next: 0, old, cursors, has_paused: false, sent: 0 };
                joins.extend([join]);
            }
        }
    }

    /// Matches some keys. Returns whether those were the last.
    pub fn advance(&mut self, router: &mut Router) -> bool {
        let context = Rc::clone(&router.context);
        router.interpret(self.source, |router, interpreter| self.match_keys(&context, router, interpreter));
        self.has_paused = true;
        self.next >= self.fresh.len()
    }

    fn match_keys(&mut self, context: &Context, router: &mut Router, interpreter: &mut Interpreter) {
        let (join, pool) = (KeyJoin::new(&context.topology, self.source, self.fresh_is_left), context.pool);
        let (fresh, many) = (&*self.fresh, pool.many_matches());
        let old_layout = self.old.first().map_or(fresh.layout, |run| run.layout);
        // Worker 0 may hold runs of all workers, and a key can only be in those of its owner.
        let is_gathered = !context.is_spread.get() && pool.workers > 1;
        let skips_runs = is_gathered && self.old.iter().any(|run| run.owner.is_some());
        let (until, sent) = (interpreter.matches() + many, router.outbox.len());
        let mut merged = Vec::new();
        while self.next < fresh.len() && interpreter.matches() < until && router.outbox.len() < sent + pool.grain {
            let key = fresh.prefix(self.next, join.key);
            let owner = skips_runs.then(|| pool.owner(key));
            let mut parts = Parts::new();
            for (run, cursor) in self.old.iter().zip(&mut self.cursors) {
                if owner.zip(run.owner).is_some_and(|(ours, theirs)| ours != theirs) {
                    continue;
                }
                let first = run.seek(*cursor, key, Ordering::is_lt);
                *cursor = run.seek(first, key, Ordering::is_eq);
                if first < *cursor {
                    parts.push(Records { words: run.records(first..*cursor), layout: old_layout });
                }
            }
            if parts.is_empty() && join.is_linear_in_rights() {
                let remaining = self.old.iter().zip(&self.cursors).filter(|(run, cursor)| **cursor < run.len());
                let next = remaining.map(|(run, &cursor)| run.prefix(cursor, join.key)).min();
                self.next = next.map_or(fresh.len(), |key| fresh.seek(self.next + 1, key, Ordering::is_lt));
                continue;
            }
            let end = fresh.seek(self.next + 1, key, Ordering::is_eq);
            let ours = Records { words: fresh.records(self.next..end), layout: fresh.layout };
            if let JoinKind::Banded(band) = join.kind
                && parts.iter().map(|part| part.len()).sum::<usize>() > FEW_RECORDS
            {
                self.next = end;
                let lacks = |part: &Records<'_>| part.get(part.len() - 1)[join.key].to_count() == Band::NOWHERE;
                let probes = probes(join, band, ours, old_layout, parts.iter().any(lacks));
                let theirs = sum(&reached(&parts, &probes, join.key), old_layout, &mut merged, context);
                let mut meetings = Meetings::new(join, probes, theirs);
                if meetings.matches() as u64 >= many || !meetings.advance(interpreter, ours, theirs, 2 * many) {
                    let pieces = BandPiece::all(self.source, &meetings, [ours, theirs], pool.workers);
                    router.distribute(pieces.into_iter().map(Piece::Band));
                }
                continue;
            }
            let theirs = sum(&parts, old_layout, &mut merged, context);
            let matches = (end - self.next) as u64 * theirs.len().max(1) as u64;
            let (lefts, rights) = if self.fresh_is_left { (ours, theirs) } else { (theirs, ours) };
            self.next = end;
            if matches >= many {
                router.distribute(Piece::keys(join, lefts, rights, pool.workers));
            } else if is_gathered && self.has_paused && matches >= FEW_MATCHES {
                for piece in Piece::keys(join, lefts, rights, 1) {
                    self.sent += 1;
                    router.send_piece(self.sent % pool.workers, Box::new(piece));
                }
            } else {
                // A key with few records can still make many matches, through intervals. The rest of it is then
                // cut into pieces.
                let done = join.run(interpreter, lefts, rights, 2 * many);
                if done * lefts.layout.stride < lefts.words.len() {
                    router.distribute(Piece::keys(join, lefts.range(done..lefts.len()), rights, pool.workers));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{Finish, Logic, RelationId, Source};
    use crate::render::testing::{changes, context, input, relation, run_to_end};
    use crate::rows::Changes;

    /// Joins two inputs on their first column, and keeps all `width` columns.
    fn router(kind: JoinKind, width: usize) -> Router {
        let logic = Logic::projection(width, 0..width);
        let join = Source::Join { left: RelationId(0), right: RelationId(1), key: 1, kind, logic };
        Router::new(context(vec![input(0), input(1), relation(join, Finish::Keep)]))
    }

    /// The results of the `fresh` rows of one side, and how many pieces they took.
    fn join(router: &mut Router, fresh: Changes, fresh_is_left: bool, old: &[Changes]) -> (Changes, usize) {
        let run = |rows: &Changes| Run::of(rows.clone(), None, None).unwrap();
        let mut joins = Vec::new();
        for stage in (0..router.context.topology.stages.len() as u32).map(StageId) {
            let old = |_| old.iter().map(run).collect();
            MergeJoin::all(&router.context, (stage, &run(&fresh)), fresh_is_left, old, &mut joins);
        }
        for mut join in joins {
            while !join.advance(router) {}
        }
        run_to_end(router)
    }

    #[test]
    fn the_pieces_of_a_large_key_make_each_match_once() {
        let lefts = changes((0..7).map(|row| [1, row]).chain([[2, 0], [3, 0]]), 1);
        let rights = changes((0..50).map(|row| [1, row]).chain([[3, 9]]), 1);
        let pairs = (0..7).flat_map(|left| (0..50).map(move |right| [1, left, right]));
        let expected = changes(pairs.chain([[3, 0, 9]]), 1);
        for (fresh, fresh_is_left, old) in [(&lefts, true, &rights), (&rights, false, &lefts)] {
            let (results, pieces) =
                join(&mut router(JoinKind::Inner, 3), fresh.clone(), fresh_is_left, std::slice::from_ref(old));
            assert_eq!((results.words(), pieces), (expected.words(), 3));
        }
    }

    #[test]
    fn a_negation_gives_the_same_whichever_side_arrives_first() {
        let (router, lefts, rights) = (&mut router(JoinKind::Anti, 1), changes([[1], [2]], 1), changes([[2]], 1));
        let rights_first = join(router, lefts.clone(), true, std::slice::from_ref(&rights)).0;
        let lefts_first = vec![join(router, lefts.clone(), true, &[]).0, join(router, rights, false, &[lefts]).0];
        assert_eq!(rights_first.words(), changes([[1]], 1).words());
        assert_eq!(Changes::sum(lefts_first).words(), rights_first.words());
    }

    #[test]
    fn an_old_row_that_was_retracted_is_not_matched() {
        let (router, old) = (&mut router(JoinKind::Inner, 3), [changes([[1, 5], [1, 6]], 1), changes([[1, 5]], -1)]);
        assert_eq!(join(router, changes([[1, 0]], 1), true, &old).0.words(), changes([[1, 0, 6]], 1).words());
        assert_eq!(router.context.control.matches(), 1);
    }
}
