//! The life cycle of a session's engine.

use std::collections::HashSet;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use overground_dataflows::control::Stop;
use overground_dataflows::plan::SiteId;

use super::costs::Costs;
use crate::cluster::Leader;
use crate::compile::{self, Planned};
use crate::error::Error;
use crate::reply::RuleCost;
use crate::session::engine::Engine;
use crate::setup::Setup;

/// How long a session that is dropped waits for its engines. A process should not exit while one
/// is inside clasp, or has an external solver running.
const WIND_DOWN: Duration = Duration::from_secs(2);

#[derive(Default)]
enum EngineState {
    /// There is no engine. The next shot builds one from all facts.
    #[default]
    Absent,
    /// The engine's next response is for the next shot that is waited for.
    Current(Engine),
    /// The engine still owes this many responses for shots that were given up on or undone.
    Behind(Engine, usize),
}

/// The current engine, and the threads and costs of earlier ones.
#[derive(Default)]
pub(super) struct Engines {
    state: EngineState,
    winding_down: Vec<JoinHandle<()>>,
    pub leader: Option<Leader>,
    costs: Costs,
    /// The undefined operations that have been warned of, and the engine's count of them at the last check.
    warned: HashSet<SiteId>,
    undefined: u64,
}

impl Engines {
    pub fn any(&self) -> Option<&Engine> {
        match &self.state {
            EngineState::Absent => None,
            EngineState::Current(engine) | EngineState::Behind(engine, _) => Some(engine),
        }
    }

    pub fn current(&self) -> Option<&Engine> {
        if let EngineState::Current(engine) = &self.state { Some(engine) } else { None }
    }

    /// Whether no thread is at work on a shot that nobody waits for.
    pub fn are_quiet(&self) -> bool {
        !matches!(self.state, EngineState::Behind(..)) && self.winding_down.iter().all(JoinHandle::is_finished)
    }

    pub fn start(&mut self, setup: &Setup, planned: Planned) -> Result<(), Error> {
        self.retire(setup, Stop::Dropped);
        self.state = EngineState::Current(Engine::start(setup, planned, self.leader.as_ref())?);
        self.undefined = 0;
        Ok(())
    }

    /// Notes that one more of the engine's responses will be ignored.
    pub fn fall_behind(&mut self) {
        self.state = match std::mem::take(&mut self.state) {
            EngineState::Absent => EngineState::Absent,
            EngineState::Current(engine) => EngineState::Behind(engine, 1),
            EngineState::Behind(engine, unwanted) => EngineState::Behind(engine, unwanted + 1),
        };
    }

    /// Notes that an ignored response has come.
    pub fn catch_up(&mut self) {
        self.state = match std::mem::take(&mut self.state) {
            EngineState::Behind(engine, 1) => EngineState::Current(engine),
            EngineState::Behind(engine, unwanted) => EngineState::Behind(engine, unwanted - 1),
            state => state,
        };
    }

    pub fn retire(&mut self, setup: &Setup, stop: Stop) {
        self.warn_of_undefined(setup);
        self.wind_down();
        if let (Stop::PeerLost(peer), Some(leader)) = (stop, &self.leader) {
            leader.link_failed(peer);
        }
        if stop == Stop::Memory {
            for thread in self.winding_down.drain(..) {
                let _ = thread.join();
            }
            crate::allocator::release_free_memory();
        }
    }

    fn wind_down(&mut self) {
        let (EngineState::Current(engine) | EngineState::Behind(engine, _)) = std::mem::take(&mut self.state) else {
            return;
        };
        self.costs.add(&engine.control);
        self.winding_down.retain(|thread| !thread.is_finished());
        self.winding_down.push(engine.abandon());
    }

    /// Lets go of an engine that is idle, without freeing it. It must never have had a solver.
    pub fn leak(&mut self) {
        if self.current().is_some() {
            std::mem::forget(std::mem::take(&mut self.state));
        }
    }

    /// Stops the engines of `others`, which share our symbols, and takes over their threads without waiting for them.
    pub fn absorb(&mut self, mut others: Self) {
        others.wind_down();
        self.winding_down.append(&mut others.winding_down);
    }

    pub fn warn_of_undefined(&mut self, Setup { checked, options, .. }: &Setup) {
        let (EngineState::Current(engine) | EngineState::Behind(engine, _)) = &self.state else { return };
        let count = engine.control.undefined_count();
        if std::mem::replace(&mut self.undefined, count) == count {
            return;
        }
        for site in engine.control.undefined_sites().filter(|&site| self.warned.insert(site)) {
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
