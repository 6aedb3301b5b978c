//! The life cycle of a session's engine.

use std::collections::HashSet;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use overground_dataflows::control::Stop;
use overground_dataflows::plan::SiteId;

use super::costs::Costs;
use super::trial_engines::{TrialEngine, TrialEngines};
use crate::cluster::Leader;
use crate::compile::{self, Planned};
use crate::error::Error;
use crate::reply::RuleCost;
use crate::session::engine::{Engine, Request, RequestId};
use crate::setup::Setup;

/// How long a session that is dropped waits for its engines. A process should not exit while one
/// is inside clasp, or has an external solver running.
const WIND_DOWN: Duration = Duration::from_secs(2);

/// The current engine, and the threads and costs of earlier ones.
#[derive(Default)]
pub(in crate::session) struct Engines {
    /// Without one, the next shot builds one from all facts.
    current: Option<Engine>,
    /// They go with the current engine, as its setup may then change.
    pub(super) trial_engines: Option<Box<TrialEngines>>,
    winding_down: Vec<JoinHandle<()>>,
    pub leader: Option<Leader>,
    costs: Costs,
    /// The undefined operations that have been warned of.
    warned: HashSet<SiteId>,
}

impl Engines {
    pub fn any(&self) -> Option<&Engine> {
        self.current.as_ref()
    }

    pub(super) fn any_mut(&mut self) -> Option<&mut Engine> {
        self.current.as_mut()
    }

    /// The engine, if it has answered all that it was sent.
    pub fn idle(&self) -> Option<&Engine> {
        self.any().filter(|engine| engine.is_idle())
    }

    pub(super) fn is_busy(&self) -> bool {
        self.any().is_some_and(|engine| !engine.is_idle())
    }

    /// Whether no thread of any engine is at work.
    pub(super) fn are_quiet(&self) -> bool {
        !self.is_busy() && self.winding_down.iter().all(JoinHandle::is_finished)
    }

    pub(super) fn start(&mut self, setup: &Setup, planned: Planned) -> Result<(), Error> {
        self.current = Some(Engine::start(setup, planned, self.leader.as_ref())?);
        Ok(())
    }

    pub(super) fn send(&mut self, request: Request) -> Option<RequestId> {
        Some(self.current.as_mut()?.send(request))
    }

    /// Drops the engine. After a stop for memory, this waits until that is free.
    pub fn retire(&mut self, setup: &Setup, stop: Stop) {
        self.warn_of_undefined(setup);
        self.wind_down();
        if let (Stop::PeerLost(peer), Some(leader)) = (stop, &self.leader) {
            leader.link_failed(peer);
        }
        if stop == Stop::Memory {
            self.await_wound_down();
            crate::allocator::release_free_memory();
        }
    }

    fn await_wound_down(&mut self) {
        for thread in self.winding_down.drain(..) {
            let _ = thread.join();
        }
    }

    /// Drops the trial engines, which hold symbols, and returns whether their threads have ended. It does not wait for
    /// one that is at work.
    pub(super) fn end_trial_engines(&mut self) -> bool {
        let is_quiet = |engine: &TrialEngine| engine.supervisor.engines.are_quiet();
        let are_quiet =
            self.trial_engines.iter().all(|both| is_quiet(&both.with_all_facts) && is_quiet(&both.with_few_facts));
        self.drop_trial_engines();
        if are_quiet {
            self.await_wound_down();
        }
        are_quiet
    }

    /// After trials were cut short. Late work under all facts goes on, so that some later conflict finds it done. Under
    /// fewer facts it may never end.
    pub fn stop_late_trial(&mut self) {
        let with_few = self.trial_engines.as_mut().map(|both| &mut both.with_few_facts.supervisor.engines);
        with_few.into_iter().filter(|engines| engines.is_busy()).for_each(Self::wind_down);
    }

    pub(super) fn drop_trial_engines(&mut self) {
        if let Some(trial_engines) = self.trial_engines.take() {
            self.absorb(trial_engines.with_all_facts.supervisor.engines);
            self.absorb(trial_engines.with_few_facts.supervisor.engines);
        }
    }

    fn wind_down(&mut self) {
        self.drop_trial_engines();
        let Some(engine) = self.current.take() else { return };
        self.costs.add(&engine.control);
        self.winding_down.retain(|thread| !thread.is_finished());
        self.winding_down.push(engine.abandon());
    }

    /// Lets go of an engine that is idle, without freeing it. It must never have had a solver.
    pub fn leak(&mut self) {
        std::mem::forget(self.current.take_if(|engine| engine.is_idle()));
    }

    /// Stops the engines of `others`, which share our symbols, and takes over their threads without waiting for them.
    pub(super) fn absorb(&mut self, mut others: Self) {
        others.wind_down();
        self.winding_down.retain(|thread| !thread.is_finished());
        self.winding_down.append(&mut others.winding_down);
    }

    pub(super) fn warn_of_undefined(&mut self, Setup { checked, options, .. }: &Setup) {
        let Some(engine) = &self.current else { return };
        for site in engine.control.undefined.take().into_iter().filter(|&site| self.warned.insert(site)) {
            options.warn.say(&compile::undefined_operation(checked.sites[site.index()]).as_warning(&checked.sources));
        }
    }

    pub fn rule_costs(&self, setup: &Setup) -> Vec<RuleCost> {
        self.costs.list(self.any().map(|engine| &*engine.control), &setup.checked)
    }
}

impl Drop for Engines {
    fn drop(&mut self) {
        self.wind_down();
        let started = Instant::now();
        while started.elapsed() < WIND_DOWN && !self.are_quiet() {
            std::thread::sleep(Duration::from_micros(200));
        }
    }
}
