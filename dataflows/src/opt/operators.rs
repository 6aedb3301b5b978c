//! The work of the operators that keep the OPT, in the order in which a shot passes them.
//!
//! Worker 0 has the OPT, and does the work that follows atoms from rule to rule. The work by row is
//! shared among the workers of process 0: merging, interning, and simplifying constraints. The operators share no state:
//! the shot travels with the first job of each list, which is worker 0's, and the last operator gives it closed. With only
//! one job there is nothing to share, so the first operator does it all.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use parking_lot::{ArcMutexGuard, Mutex, RawMutex};

use super::atoms::Atoms;
use super::blocks::{self, Block, Slices};
use super::constraints::{self, Simplified};
use super::table::{Interner, SharedTable};
use super::{FaultyInstance, Opt};
use crate::control::WorkerShare;
use crate::plan::{Output, PredicateId, Schema};
use crate::render::{Context, Finished};
use crate::rows::Changes;

/// An OPT that a dataflow keeps, and that others read between shots.
pub type SharedOpt = Arc<Mutex<Opt>>;

/// A shot that the OPT has taken in. It takes in no other while this lives.
pub struct Closed {
    /// The OPT.
    pub opt: ArcMutexGuard<RawMutex, Opt>,
    /// The facts that arrived and left, settled ones included, by ascending predicate.
    pub facts: Vec<(PredicateId, Changes)>,
    /// Whether the settled layer violates a constraint, and the open rules were not ground for that.
    pub refuted: bool,
    /// How long the OPT took.
    pub time: Duration,
    /// What each worker did for the shot.
    pub shares: Vec<WorkerShare>,
}

/// Some slices for one worker to merge and intern.
pub(crate) struct Interning {
    slices: Vec<Slices>,
    schema: Arc<Schema>,
    table: SharedTable,
}

/// Some blocks of constraints for one worker to simplify.
pub(crate) struct Simplifying {
    blocks: Vec<Block>,
    schema: Arc<Schema>,
    atoms: Arc<Atoms>,
    tailoring: bool,
}

/// A shot on its way through the operators.
struct ShotInProgress {
    opt: ArcMutexGuard<RawMutex, Opt>,
    /// The table and the atoms of the OPT, while the workers have them.
    table: SharedTable,
    atoms: Option<Arc<Atoms>>,
    facts: Vec<(PredicateId, Changes)>,
    faults: Vec<(FaultyInstance, i64)>,
    refuted: bool,
    started: Instant,
}

/// Some work or its result, and if it is the first of its list, the shot.
pub(crate) struct Job<T>(T, Option<Box<ShotInProgress>>);

/// One job for each group, and at least one.
fn jobs<G, T>(mut groups: Vec<Vec<G>>, work: impl Fn(Vec<G>) -> T, shot: ShotInProgress) -> Vec<Job<T>> {
    groups.resize_with(groups.len().max(1), Vec::new);
    let mut shot = Some(Box::new(shot));
    groups.into_iter().map(|group| Job(work(group), shot.take())).collect()
}

/// The inverse of [`jobs`].
fn results<T>(mut jobs: Vec<Job<Vec<T>>>) -> Option<(ShotInProgress, impl Iterator<Item = T>)> {
    Some((*jobs.first_mut()?.1.take()?, jobs.into_iter().flat_map(|job| job.0)))
}

/// Puts consecutive items into groups of about `length` rows. Each item comes with its number of rows.
fn grouped<T>(items: impl IntoIterator<Item = (T, usize)>, length: usize) -> Vec<Vec<T>> {
    let (mut groups, mut rows) = (Vec::<Vec<T>>::new(), 0);
    for (item, more) in items {
        match groups.last_mut() {
            Some(group) if rows < length => group.push(item),
            _ => {
                groups.push(vec![item]);
                rows = 0;
            }
        }
        rows += more;
    }
    groups
}

/// What each of the operators works with.
pub(crate) struct Keeper {
    context: Rc<Context>,
    interner: Interner,
    /// The thread that steps worker 0 receives from this. An operator of its own for that, as timely's `capture` is, would
    /// add a twentieth to an empty shot.
    closed: Sender<Closed>,
}

impl Keeper {
    pub fn new(context: &Rc<Context>, closed: Sender<Closed>) -> Self {
        Self { context: Rc::clone(context), interner: Interner::default(), closed }
    }

    /// Cuts all that the workers have finished for a shot into jobs. It waits until the [`Closed`] of the shot before has
    /// been dropped.
    pub fn cut(&mut self, finished: Vec<Finished>, opt: Option<&SharedOpt>) -> Vec<Job<Interning>> {
        let Some(mut opt) = opt.map(Mutex::lock_arc) else { return Vec::new() };
        let context = Rc::clone(&self.context);
        let (started, timer, grain) = (Instant::now(), context.timer(), context.pool.grain);
        let (mut runs, mut faults, mut refuted) = (BTreeMap::<_, Vec<_>>::new(), Vec::new(), false);
        for finished in finished {
            match finished {
                Finished::Run(output, run) => runs.entry(output).or_default().push(run),
                Finished::Faults(rows) => faults.extend(rows.iter().filter_map(FaultyInstance::read)),
                Finished::Shot { refuted: was_refuted } => refuted = was_refuted,
            }
        }
        let slices =
            runs.into_iter().flat_map(|(output, runs)| blocks::cut(output, runs, opt.needs_atoms_of(output), grain));
        let groups = grouped(slices, grain);
        let (schema, table) = (Arc::clone(&opt.store.schema), opt.store.table.share());
        let shot =
            ShotInProgress { opt, table: table.clone(), atoms: None, facts: Vec::new(), faults, refuted, started };
        let jobs =
            jobs(groups, move |slices| Interning { slices, schema: Arc::clone(&schema), table: table.clone() }, shot);
        if jobs.len() > 1 {
            return jobs;
        }
        let interned = jobs.into_iter().map(|job| self.intern(job)).collect();
        drop(timer);
        let constraints = self.tailor(interned);
        let timer = context.timer();
        let simplified = constraints.into_iter().map(Self::simplify).collect();
        drop(timer);
        self.close(simplified);
        Vec::new()
    }

    pub fn intern(&mut self, Job(Interning { slices, schema, table }, shot): Job<Interning>) -> Job<Vec<Block>> {
        Job(slices.into_iter().map(|slices| slices.into_block(&schema, &table, &mut self.interner)).collect(), shot)
    }

    /// Takes in the facts and the rules with heads, and makes jobs of the constraints.
    pub fn tailor(&self, interned: Vec<Job<Vec<Block>>>) -> Vec<Job<Simplifying>> {
        let context = &*self.context;
        let _timer = context.timer();
        let Some((mut shot, blocks)) = results(interned) else { return Vec::new() };
        let opt = &mut *shot.opt;
        opt.store.table.take_back(&shot.table);
        let mut blocks = Vec::from_iter(blocks.filter(|block| block.length > 0));
        let Ok(constraints) = opt.begin_shot(&mut blocks, &context.control) else { return Vec::new() };
        for Block { output, facts: mut rows, .. } in blocks {
            let Output::Facts(predicate) = output else { break };
            match shot.facts.last_mut().filter(|(last, _)| *last == predicate) {
                Some((_, all)) => all.append(&mut rows),
                None => shot.facts.push((predicate, rows)),
            }
        }
        let (schema, tailoring) = (Arc::clone(&opt.store.schema), opt.tailoring);
        let atoms = Arc::new(std::mem::take(&mut opt.store.atoms));
        let with_rows = |block: Block| {
            let rows = block.length;
            (block, rows)
        };
        let groups = grouped(constraints.into_iter().map(with_rows), context.pool.grain);
        let shot = ShotInProgress { atoms: Some(Arc::clone(&atoms)), ..shot };
        jobs(
            groups,
            |blocks| Simplifying { blocks, schema: Arc::clone(&schema), atoms: Arc::clone(&atoms), tailoring },
            shot,
        )
    }

    pub fn simplify(
        Job(Simplifying { blocks, schema, atoms, tailoring }, shot): Job<Simplifying>,
    ) -> Job<Vec<Simplified>> {
        Job(blocks.into_iter().map(|block| constraints::simplify(block, &schema, &atoms, tailoring)).collect(), shot)
    }

    /// Takes in the constraints, and closes the shot. No job follows from that.
    pub fn close(&self, simplified: Vec<Job<Vec<Simplified>>>) -> Vec<()> {
        let context = &*self.context;
        if let Some((
            ShotInProgress { mut opt, atoms: Some(atoms), facts, faults, refuted, started, .. },
            constraints,
        )) = results(simplified)
        {
            let timer = context.timer();
            opt.store.atoms =
                Arc::into_inner(atoms).expect("each job has dropped its handle before it gave its result");
            opt.end_shot(constraints, faults);
            context.control.undefined.close_shot();
            drop(timer);
            let shares = context.control.take_shares(context.pool.workers);
            let _ = self.closed.send(Closed { opt, facts, refuted, time: started.elapsed(), shares });
        }
        Vec::new()
    }
}
