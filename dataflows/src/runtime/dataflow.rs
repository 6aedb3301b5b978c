//! The driver on worker 0: it feeds a shot in, and steps until the OPT has closed it.

use std::io;
use std::sync::Arc;

use super::workers::{self, Setup, Threads, Worker};
use crate::control::Stop;
use crate::graph::Handles;
use crate::handoff::{Assumption, Residual};
use crate::opt::{Closed, SharedOpt};
use crate::plan::PredicateId;
use crate::render::{Facts, Settings, SettledAtoms, Time};
use crate::rows::Changes;
use crate::spelling::Speller;

/// The open rules are put off for at most this many shots, as their input piles up meanwhile.
const MOST_REFUTED: u64 = 64;

/// A running dataflow. Its first worker is the thread that calls it.
pub struct Dataflow {
    handles: Handles,
    worker: Worker,
    /// Whether the open rules are no longer put off. Once they have been ground in one shot, they are in all.
    grounds_open_rules: bool,
    _threads: Threads,
}

impl Dataflow {
    /// Starts the workers of process 0, and builds the dataflow that keeps this OPT.
    pub fn start(setup: Setup, opt: SharedOpt) -> io::Result<Self> {
        let (_threads, worker, handles) = workers::start(setup, Some(opt))?;
        Ok(Self { handles, worker, grounds_open_rules: false, _threads })
    }

    /// Runs one shot to its end. The OPT takes it in only once the [`Closed`] of the shot before has been
    /// dropped.
    ///
    /// `facts` must keep each predicate a set. `horizons` sets, from this shot on, for how many shots
    /// the retracted facts of a predicate stay. Unless `whole` is asked for, the open rules are not
    /// begun while the settled layer violates a constraint.
    pub fn shot(
        &mut self,
        facts: Vec<(PredicateId, Changes)>,
        horizons: Vec<(PredicateId, u64)>,
        whole: bool,
    ) -> Result<Closed, Stop> {
        let Handles { facts: input, closed, .. } = &mut self.handles;
        let shot = input.time().0;
        self.grounds_open_rules |= whole || shot >= MOST_REFUTED;
        let settings = Some(Settings { horizons, may_put_off: !self.grounds_open_rules });
        input.send_batch(&mut Facts { changes: facts, settings });
        input.advance_to(Time::of_shot(shot + 1));
        self.worker.step_while(|| closed.is_empty())?;
        let closed = closed.try_recv().map_err(|_| Stop::Crashed)?;
        self.grounds_open_rules |= !closed.refuted;
        self.let_other_workers_sleep();
        Ok(closed)
    }

    /// The settled atoms, for questions between shots. In a cluster these are only the ones that this process
    /// holds.
    pub fn settled_atoms(&self) -> Arc<SettledAtoms> {
        Arc::clone(&self.handles.settled)
    }

    /// Whether the last shot meets some assumptions about settled predicates that have rules.
    pub fn meets(&mut self, assumptions: &[Assumption]) -> Result<bool, Stop> {
        let Handles { lookup, settled, .. } = &mut self.handles;
        if assumptions.is_empty() {
            return Ok(true);
        }
        let Some(lookup) = lookup else {
            return Ok(assumptions.iter().all(|atom| settled.contains(atom.predicate, &atom.arguments) == atom.holds));
        };
        lookup.request(self.worker.context.pool, assumptions.iter().map(|atom| (atom.predicate, &atom.arguments[..])));
        self.worker.step_while(|| !lookup.is_done())?;
        let mut truths = vec![false; assumptions.len()];
        for position in lookup.found.take() {
            truths[position] = true;
        }
        Ok(assumptions.iter().map(|atom| atom.holds).eq(truths))
    }

    /// The text of a residual's rules, as consecutive strings that the workers of this process have spelled.
    pub fn spell(&mut self, residual: &Arc<Residual>, speller: &Speller) -> Result<Vec<String>, Stop> {
        if residual.rules().len() == 0 {
            return Ok(Vec::new());
        }
        let spelling = &mut self.handles.spelling;
        spelling.request(&self.worker.context, residual, speller);
        self.worker.step_while(|| spelling.texts.is_empty())?;
        let texts = spelling.texts.try_recv().map_err(|_| Stop::Crashed)?;
        self.let_other_workers_sleep();
        Ok(texts)
    }

    /// Frees the workers and all that they hold, without a stop. It must not be in a cluster.
    pub fn end(self) {
        debug_assert!(!self.worker.context.pool.is_cluster());
        self.worker.context.control.end();
    }

    fn let_other_workers_sleep(&self) {
        if !self.worker.context.is_spread.get() {
            self.worker.context.control.idle_workers.allow_sleep();
        }
    }

    /// Does what makes the next shot faster, and need not delay a reply.
    pub fn tidy(&mut self) {
        self.handles.stages.borrow_mut().tidy();
    }

    /// Frees the unused symbols of each process that has made enough new ones. Every holder of values outside
    /// the dataflow must have kept its own alive.
    pub fn collect_symbols(&mut self) -> Result<(), Stop> {
        let Handles { sweep, stages, .. } = &mut self.handles;
        if self.worker.context.is_spread.get() {
            sweep.request(&self.worker.context);
            return self.worker.step_while(|| !sweep.is_done());
        }
        crate::sweep::sweep_gathered(&self.worker.context, &stages.borrow());
        Ok(())
    }
}

/// Runs a process other than process 0, until it is stopped.
pub fn serve(setup: Setup) -> io::Result<Stop> {
    setup.control.report_to_process_0();
    let (_threads, mut worker, handles) = workers::start(setup, None)?;
    Ok(worker.serve(handles))
}
