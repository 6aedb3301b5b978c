//! The state of the stages, in the form in which it moves between the workers of a process.
//!
//! A move passes on large tables and runs as they are. It copies only the rows that were added
//! while the stages were gathered, and those of small stages.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::context::Context;
use super::fold::Fold;
use super::retain::Retainer;
use super::run::Run;
use super::time::Round;
use super::topology::{StageId, StageKind};

#[derive(Default)]
pub(crate) struct WorkerState {
    /// The worker that owns its keys while the stages are spread.
    pub(super) worker: usize,
    pub(super) folds: Vec<(StageId, Fold)>,
    pub(super) retainers: Vec<(StageId, Retainer)>,
    pub(super) runs: Vec<(StageId, Arc<Run>)>,
    /// The stages that may have work, each with the round.
    pub(super) due: Vec<(StageId, Round)>,
}

impl WorkerState {
    /// One state for each worker, with the keys that it owns.
    pub(super) fn spread(self, context: &Context) -> Vec<Self> {
        let pool = context.pool;
        let blank = |worker| Self { worker, due: self.due.clone(), ..Self::default() };
        let mut states: Vec<_> = (0..pool.workers).map(blank).collect();
        for (stage, fold) in self.folds {
            for (state, fold) in states.iter_mut().zip(fold.spread(context)) {
                state.folds.push((stage, fold));
            }
        }
        for (stage, retainer) in self.retainers {
            let shares = retainer.spread(pool);
            for (state, retainer) in states.iter_mut().zip(shares) {
                state.retainers.push((stage, retainer));
            }
        }
        for (stage, run) in self.runs {
            for (owner, run) in run.by_owner(context.topology.key(stage).unwrap_or_default(), pool) {
                states[owner].runs.push((stage, run));
            }
        }
        states
    }

    /// The inverse of [`WorkerState::spread`].
    pub(super) fn gather(states: Vec<Self>, context: &Context) -> Self {
        let mut whole = Self::default();
        let mut folds: BTreeMap<_, Vec<_>> = BTreeMap::new();
        let mut retainers: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for state in states {
            for (stage, fold) in state.folds {
                folds.entry(stage).or_default().push((state.worker, fold));
            }
            for (stage, retainer) in state.retainers {
                retainers.entry(stage).or_default().push((state.worker, retainer));
            }
            whole.runs.extend(state.runs);
            whole.due.extend(state.due);
        }
        for (stage, folds) in folds {
            if let StageKind::Fold { relation, .. } = context.topology.stage(stage).kind {
                whole.folds.push((stage, Fold::gather(context, relation, folds)));
            }
        }
        for (stage, retainers) in retainers {
            if let Some(retainer) = Retainer::gather(retainers, context.pool) {
                whole.retainers.push((stage, retainer));
            }
        }
        whole
    }
}
