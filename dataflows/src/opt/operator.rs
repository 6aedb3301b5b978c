//! The work of the operators that keep the OPT, in the order in which a shot passes them.
//!
//! Worker 0 has the OPT, and does the work that follows atoms from rule to rule. The work by row is
//! shared among the workers of process 0: merging, interning, and simplifying constraints.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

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

/// The state of the operators on one worker. Only worker 0 has an OPT.
pub(crate) struct OptOperators {
    context: Rc<Context>,
    opt: Option<SharedOpt>,
    interner: RefCell<Interner>,
    shot: RefCell<Option<ShotInProgress>>,
    /// The shot that was last closed.
    pub closed: RefCell<Option<Closed>>,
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

impl OptOperators {
    pub fn new(context: &Rc<Context>, opt: Option<SharedOpt>) -> Self {
        let context = Rc::clone(context);
        Self { context, opt, interner: RefCell::default(), shot: RefCell::default(), closed: RefCell::default() }
    }

    /// Cuts all that the workers have finished for a shot into jobs, of which there is at least one. It waits
    /// until the [`Closed`] of the shot before has been dropped.
    pub fn cut(&self, finished: Vec<Finished>) -> Vec<Interning> {
        let Some(mut opt) = self.opt.as_ref().map(Mutex::lock_arc) else { return Vec::new() };
        let started = Instant::now();
        let _timer = self.context.timer();
        let grain = self.context.pool.grain;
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
        let mut groups = grouped(slices, grain);
        groups.resize_with(groups.len().max(1), Vec::new);
        let (schema, table) = (Arc::clone(&opt.store.schema), opt.store.table.share());
        let job = |slices| Interning { slices, schema: Arc::clone(&schema), table: table.clone() };
        let jobs = groups.into_iter().map(job).collect();
        self.shot.replace(Some(ShotInProgress {
            opt,
            table,
            atoms: None,
            facts: Vec::new(),
            faults,
            refuted,
            started,
        }));
        jobs
    }

    pub fn intern(&self, Interning { slices, schema, table }: Interning) -> Vec<Block> {
        let interner = &mut self.interner.borrow_mut();
        slices.into_iter().map(|slices| slices.into_block(&schema, &table, interner)).collect()
    }

    /// Takes in the facts and the rules. If that leaves no constraints to simplify, it closes the shot.
    pub fn tailor(&self, interned: Vec<Vec<Block>>) -> Vec<Simplifying> {
        let timer = self.context.timer();
        let Some(mut shot) = self.shot.take() else { return Vec::new() };
        let opt = &mut *shot.opt;
        opt.store.table.take_back(&shot.table);
        let mut blocks: Vec<_> = interned.into_iter().flatten().filter(|block| block.length > 0).collect();
        let Ok(constraints) = opt.begin_shot(&mut blocks, &self.context.control) else { return Vec::new() };
        for Block { output, facts: mut rows, .. } in blocks {
            let Output::Facts(predicate) = output else { break };
            match shot.facts.last_mut().filter(|(last, _)| *last == predicate) {
                Some((_, all)) => all.append(&mut rows),
                None => shot.facts.push((predicate, rows)),
            }
        }
        drop(timer);
        if constraints.is_empty() {
            self.shot.replace(Some(shot));
            return self.close(Vec::new());
        }
        let (schema, atoms) = (&opt.store.schema, Arc::new(std::mem::take(&mut opt.store.atoms)));
        let job = |blocks| Simplifying {
            blocks,
            schema: Arc::clone(schema),
            atoms: Arc::clone(&atoms),
            tailoring: opt.tailoring,
        };
        let with_rows = |block: Block| {
            let rows = block.length;
            (block, rows)
        };
        let jobs =
            grouped(constraints.into_iter().map(with_rows), self.context.pool.grain).into_iter().map(job).collect();
        self.shot.replace(Some(ShotInProgress { atoms: Some(atoms), ..shot }));
        jobs
    }

    pub fn simplify(&self, Simplifying { blocks, schema, atoms, tailoring }: Simplifying) -> Vec<Simplified> {
        blocks.into_iter().map(|block| constraints::simplify(block, &schema, &atoms, tailoring)).collect()
    }

    /// Takes in the constraints, and closes the shot. The list of jobs that it returns is always empty.
    pub fn close(&self, simplified: Vec<Vec<Simplified>>) -> Vec<Simplifying> {
        let Some(ShotInProgress { mut opt, atoms, facts, faults, refuted, started, .. }) = self.shot.take() else {
            return Vec::new();
        };
        let timer = self.context.timer();
        if let Some(atoms) = atoms {
            opt.store.atoms =
                Arc::into_inner(atoms).expect("each job has dropped its handle before it gave its result");
        }
        opt.end_shot(simplified.into_iter().flatten(), faults);
        drop(timer);
        let shares = self.context.control.take_shares(self.context.pool.workers);
        self.closed.replace(Some(Closed { opt, facts, refuted, time: started.elapsed(), shares }));
        Vec::new()
    }
}
