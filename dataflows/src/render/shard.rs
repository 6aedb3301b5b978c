//! The state of the stages, in the form in which it moves between the workers of a process.
//!
//! A move passes on large tables and runs as they are. It copies only the rows that were added
//! while the stages were gathered, and those of small stages.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::circuit::{Kind, StageId};
use super::context::Context;
use super::fold::Fold;
use super::retain::Retainer;
use super::run::Run;
use crate::rows::Round;

#[derive(Default)]
pub(crate) struct Shard {
    /// The worker that owns its keys, on the way to worker 0.
    pub(super) worker: usize,
    pub(super) folds: Vec<(StageId, Fold)>,
    pub(super) retainers: Vec<(StageId, Retainer)>,
    pub(super) runs: Vec<(StageId, Arc<Run>)>,
    /// The stages that may have work, each with the round.
    pub(super) due: Vec<(StageId, Round)>,
}

impl Shard {
    /// One shard for each worker, with the keys that it owns.
    pub(super) fn spread(self, context: &Context) -> Vec<Self> {
        let team = context.team;
        let blank = |worker| Self { worker, due: self.due.clone(), ..Self::default() };
        let mut shards: Vec<_> = (0..team.workers).map(blank).collect();
        for (stage, fold) in self.folds {
            shards.iter_mut().zip(fold.spread(context)).for_each(|(shard, fold)| shard.folds.push((stage, fold)));
        }
        for (stage, retainer) in self.retainers {
            let parts = retainer.spread(team);
            shards.iter_mut().zip(parts).for_each(|(shard, retainer)| shard.retainers.push((stage, retainer)));
        }
        for (stage, run) in self.runs {
            for (owner, run) in run.by_owner(context.circuit.key(stage).unwrap_or_default(), team) {
                shards[owner].runs.push((stage, run));
            }
        }
        shards
    }

    /// The inverse of [`Shard::spread`].
    pub(super) fn gather(shards: Vec<Self>, context: &Context) -> Self {
        let mut whole = Self::default();
        let mut folds: BTreeMap<_, Vec<_>> = BTreeMap::new();
        let mut retainers: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for shard in shards {
            for (stage, fold) in shard.folds {
                folds.entry(stage).or_default().push((shard.worker, fold));
            }
            for (stage, retainer) in shard.retainers {
                retainers.entry(stage).or_default().push((shard.worker, retainer));
            }
            whole.runs.extend(shard.runs);
            whole.due.extend(shard.due);
        }
        for (stage, folds) in folds {
            if let Kind::Fold { relation, .. } = context.circuit.stage(stage).kind {
                whole.folds.push((stage, Fold::gather(context, relation, folds)));
            }
        }
        for (stage, retainers) in retainers {
            whole.retainers.extend(Retainer::gather(retainers, context.team).map(|retainer| (stage, retainer)));
        }
        whole
    }
}
