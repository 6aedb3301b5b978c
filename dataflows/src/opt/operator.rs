//! The operators that keep the OPT.
//!
//! Worker 0 has the OPT, and does the work that follows atoms from rule to rule. The work that is by
//! row, which is most of it, is shared among the workers of process 0: merging and interning.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{ArcMutexGuard, Mutex, RawMutex};
use timely::dataflow::Stream;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::generic::Operator;

use super::atoms::{Interner, SharedTable};
use super::blocks::{self, Block, Slices};
use super::{FaultChange, Opt};
use crate::control::WorkerShare;
use crate::local::Local;
use crate::plan::{Output, PredicateId, Schema};
use crate::render::{Context, Finished, Shot};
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

/// Some slices for one worker to intern.
pub(crate) struct Job {
    /// Jobs are numbered in the order of their rows.
    number: usize,
    worker: usize,
    slices: Vec<Slices>,
    schema: Arc<Schema>,
    table: SharedTable,
}

/// The blocks of the job with this number.
pub(crate) struct Interned(usize, Vec<Block>);

/// What [`Keeper::cut`] leaves for [`Keeper::close`].
struct Open {
    opt: ArcMutexGuard<RawMutex, Opt>,
    table: SharedTable,
    faults: Vec<(FaultChange, i64)>,
    refuted: bool,
    started: Instant,
}

/// Builds the operators. Only that of worker 0 has an OPT.
#[derive(Clone)]
pub(crate) struct Keeper {
    context: Rc<Context>,
    opt: Option<SharedOpt>,
    open: Rc<RefCell<Option<Open>>>,
}

type Rows<'scope, T> = Stream<'scope, Shot, Vec<Local<T>>>;

impl Keeper {
    pub fn new(context: &Rc<Context>, opt: Option<SharedOpt>) -> Self {
        Self { context: Rc::clone(context), opt, open: Rc::default() }
    }

    /// Once it has all that the workers have finished for a shot, it cuts that into jobs.
    pub fn cut<'scope>(&self, finished: Rows<'scope, Finished>) -> Rows<'scope, Job> {
        let (keeper, mut shot, mut received) = (self.clone(), None, Vec::new());
        finished.unary_frontier(Exchange::new(|_| 0), "Cut", |_, _| {
            move |(input, frontier), output| {
                input.for_each(|time, finished| {
                    shot = time.retain_least(0);
                    received.extend(finished.drain(..).map(|Local(finished)| finished));
                });
                if let Some(shot) = shot.take_if(|shot| !frontier.less_equal(shot.time())) {
                    output.session(&shot).give_container(&mut keeper.open_shot(std::mem::take(&mut received)));
                }
            }
        })
    }

    /// There is at least one job. It waits until the shot before has been dropped.
    fn open_shot(&self, received: Vec<Finished>) -> Vec<Local<Job>> {
        let Some(mut opt) = self.opt.as_ref().map(Mutex::lock_arc) else { return Vec::new() };
        let (Context { control, team, .. }, started) = (&*self.context, Instant::now());
        let _timer = self.context.timer();
        let (mut runs, mut faults, mut refuted) = (BTreeMap::<_, Vec<_>>::new(), Vec::new(), false);
        for finished in received {
            match finished {
                Finished::Run(output, run) => runs.entry(output).or_default().push(run),
                Finished::Faults(rows) => faults.extend(rows.iter().filter_map(FaultChange::read)),
                Finished::Shot { refuted: was_refuted } => refuted = was_refuted,
            }
        }
        let (schema, table) = (Arc::clone(&opt.store.schema), opt.store.table.share());
        let job = |number| {
            let (schema, table) = (Arc::clone(&schema), table.clone());
            Local(Job { number, worker: number % team.per_process, slices: Vec::new(), schema, table })
        };
        let (mut jobs, mut rows) = (vec![job(0)], 0);
        for (output, runs) in runs {
            for (slices, length) in blocks::cut(output, runs, opt.needs_atoms_of(output), team.grain) {
                if rows >= team.grain {
                    jobs.push(job(jobs.len()));
                    rows = 0;
                }
                jobs.last_mut().expect("there is a first job").0.slices.push(slices);
                rows += length;
            }
        }
        if jobs.len() > 1 {
            control.helpers.call();
        }
        self.open.replace(Some(Open { opt, table, faults, refuted, started }));
        jobs
    }

    /// Each worker merges and interns the slices of its jobs.
    pub fn intern<'scope>(&self, jobs: Rows<'scope, Job>) -> Rows<'scope, Interned> {
        let (context, mut interner) = (Rc::clone(&self.context), Interner::default());
        jobs.unary(Exchange::new(|job: &Local<Job>| job.0.worker as u64), "Intern", |_, _| {
            move |input, output| {
                input.for_each(|shot, jobs| {
                    let _timer = context.timer();
                    let jobs = jobs.drain(..).take_while(|_| context.control.stopped().is_none());
                    output.session(&shot).give_iterator(jobs.map(
                        |Local(Job { number, slices, schema, table, .. })| {
                            let blocks =
                                slices.into_iter().map(|slices| slices.into_block(&schema, &table, &mut interner));
                            Local(Interned(number, blocks.collect()))
                        },
                    ));
                });
            }
        })
    }

    /// The OPT takes in a shot when its frontier has passed that, and leaves it in the result.
    pub fn close(&self, interned: Rows<'_, Interned>) -> Rc<RefCell<Option<Closed>>> {
        let closed = Rc::new(RefCell::new(None));
        let (keeper, result, mut shot, mut received) = (self.clone(), Rc::clone(&closed), None, Vec::new());
        interned.sink(Exchange::new(|_| 0), "OPT", move |(input, frontier)| {
            input.for_each(|time, interned| {
                shot = time.least().copied();
                received.extend(interned.drain(..).map(|Local(interned)| interned));
            });
            if shot.take_if(|shot| !frontier.less_equal(shot)).is_some() {
                result.replace(keeper.close_shot(std::mem::take(&mut received)));
            }
        });
        closed
    }

    /// `None` after a stop.
    fn close_shot(&self, mut interned: Vec<Interned>) -> Option<Closed> {
        let Open { mut opt, table, faults, refuted, started } = self.open.take()?;
        let Context { control, team, .. } = &*self.context;
        let timer = self.context.timer();
        control.check().ok()?;
        opt.store.table.take_back(&table);
        interned.sort_unstable_by_key(|&Interned(number, _)| number);
        let mut blocks: Vec<_> = interned.into_iter().flat_map(|Interned(_, blocks)| blocks).collect();
        blocks.retain(|block| !block.rows.is_empty());
        opt.apply(&blocks, faults, control).ok()?;
        let mut facts: Vec<(PredicateId, Changes)> = Vec::new();
        for Block { output, mut rows, .. } in blocks {
            let Output::Facts(predicate) = output else { break };
            match facts.last_mut().filter(|(last, _)| *last == predicate) {
                Some((_, all)) => all.append(&mut rows),
                None => facts.push((predicate, rows)),
            }
        }
        drop(timer);
        Some(Closed { opt, facts, refuted, time: started.elapsed(), shares: control.take_shares(team.workers) })
    }
}
