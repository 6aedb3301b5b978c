//! Drives shots: `read` parses one, `facts` finds what it changes, and `flight` takes that through
//! the `pipeline`, which runs on the `engine`'s thread. `overlap` keeps two recorded shots in flight.

mod answering;
mod engine;
mod facts;
mod flight;
mod grounding;
mod job;
mod json;
mod ledger;
mod overlap;
mod pipeline;
mod read;
mod setup;

use std::collections::HashSet;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use engine::Engine;
use flight::{Company, Flight};
use job::{Failure, Product, Request, Task};
use overground_dataflows::control::Stop;
use overground_dataflows::plan::SiteId;
use read::Parsed;
pub(crate) use setup::Setup;

use crate::cluster::Leader;
use crate::{Error, ErrorKind, Format, Options, Program, Reply, RuleCost, Shot, compile};

/// Peers make symbols too, so in a cluster every this many shots each process may free its own.
const PEERS_COLLECT_EVERY: u64 = 256;
/// After this many warnings about shots, more would only be noise.
const MOST_WARNINGS: usize = 100;
/// How long a session that is dropped waits for its engines. A process should not exit while one
/// is inside clasp, or has an external solver running.
const WIND_DOWN: Duration = Duration::from_secs(2);

/// One program, answering shot after shot.
///
/// A refused shot changes no fact, and the session stays usable. Dropping it ends its threads.
pub struct Session {
    setup: Setup,
    engine: Option<Engine>,
    /// The threads of engines that are winding down.
    retired: Vec<JoinHandle<()>>,
    leader: Option<Leader>,
    ledger: ledger::Ledger,
    cancel: Sender<()>,
    cancelled: Receiver<()>,
    shots: u64,
    /// While two shots are in flight, how to undo the first.
    followed: Option<facts::Trail>,
    warned: HashSet<String>,
    warned_sites: HashSet<SiteId>,
}

/// Cuts a session's shot short from another thread, as its deadline would.
#[derive(Clone, Debug)]
pub struct CancelHandle(Sender<()>);

impl CancelHandle {
    /// Makes the shot in flight reply at once, marked as interrupted. Between shots it does nothing.
    pub fn cancel(&self) {
        let _ = self.0.try_send(());
    }
}

/// A shot that has been parsed, and how long that took.
struct Prepared {
    parsed: Result<Parsed, Error>,
    time: Duration,
}

/// A shot that has been applied and sent, with what is known of its reply so far.
struct Begun {
    flight: Flight,
    reply: Reply,
    launched: Instant,
}

impl Session {
    /// Starts a session. In a cluster, this waits for the other processes.
    pub fn new(program: &Program, options: Options) -> Result<Self, Error> {
        let setup = Setup::new(program, options)?;
        let leader = setup
            .options
            .cluster
            .as_ref()
            .map(|cluster| Leader::gather(cluster, program, &setup.options))
            .transpose()?;
        let (cancel, cancelled) = crossbeam_channel::bounded(1);
        Ok(Self {
            setup,
            engine: None,
            retired: Vec::new(),
            leader,
            ledger: ledger::Ledger::default(),
            cancel,
            cancelled,
            shots: 0,
            followed: None,
            warned: HashSet::new(),
            warned_sites: HashSet::new(),
        })
    }

    /// Answers one shot, or refuses it whole.
    pub fn submit(&mut self, shot: &Shot) -> Result<Reply, Error> {
        self.perform(shot, Task::Solve).map(|product| product.reply)
    }

    /// Applies one shot, and writes its ground program in place of solving it.
    pub fn ground(&mut self, shot: &Shot, format: Format) -> Result<String, Error> {
        let Product { reply, text, .. } = self.perform(shot, Task::Write(format))?;
        if reply.interrupted {
            Err(Error::new(ErrorKind::Limit, "grounding was cut short; the shot's facts count all the same"))
        } else {
            Ok(text)
        }
    }

    /// Drops all that is only retained. The next shot builds everything from the current facts.
    pub fn forget(&mut self) {
        self.retire(Stop::Dropped);
    }

    /// A handle for other threads.
    pub fn cancel_handle(&self) -> CancelHandle {
        CancelHandle(self.cancel.clone())
    }

    /// The statements by what they have cost so far, the costliest first.
    pub fn rule_costs(&self) -> Vec<RuleCost> {
        self.ledger.costs(self.engine.as_ref().map(|engine| &*engine.control), &self.setup.checked)
    }

    fn perform(&mut self, shot: &Shot, task: Task) -> Result<Product, Error> {
        while self.cancelled.try_recv().is_ok() {}
        let result = self.begin(shot, self.prepare(shot), task, Company::Alone).and_then(|begun| self.finish(begun));
        self.collect_symbols([]);
        result
    }

    fn prepare(&self, shot: &Shot) -> Prepared {
        let started = Instant::now();
        Prepared { parsed: read::read(shot, &self.setup), time: started.elapsed() }
    }

    fn begin(&mut self, shot: &Shot, prepared: Prepared, task: Task, company: Company) -> Result<Begun, Error> {
        let started = Instant::now();
        self.shots += 1;
        let mut parsed = prepared.parsed?;
        if parsed.known != self.setup.resolver.known {
            parsed = read::read(shot, &self.setup)?;
        }
        for (key, warning) in std::mem::take(&mut parsed.warnings) {
            if self.warned.len() < MOST_WARNINGS && self.warned.insert(key) {
                self.setup.options.warn.say(&warning);
            }
        }
        if !parsed.undeclared.is_empty() {
            self.retire(Stop::Dropped);
            self.setup.declare(parsed.undeclared);
            parsed = read::read(shot, &self.setup)?;
        }
        let mut reply = Reply { shot: self.shots, ..Reply::default() };
        let applied = self.setup.facts.apply(&parsed);
        (reply.stats.arrived, reply.stats.left) =
            applied.map_err(|cause| Error::new(ErrorKind::Shot, format!("{}: {cause}", shot.place())))?;
        let deadline = self
            .setup
            .options
            .deadline
            .and_then(|deadline| started.checked_add(deadline.saturating_sub(prepared.time)));
        let (mut flight, launched) = (Flight { task, deadline, sent: false, rebuilt: false, company }, Instant::now());
        reply.stats.latency.read = prepared.time + (launched - started);
        self.launch(&mut flight).inspect_err(|_| self.setup.facts.undo())?;
        Ok(Begun { flight, reply, launched })
    }

    fn finish(&mut self, Begun { mut flight, reply: known, launched }: Begun) -> Result<Product, Error> {
        let landed = self.land(&mut flight).inspect_err(|_| self.setup.facts.undo());
        self.warn_of_undefined();
        let Product { mut reply, text, remembered } = landed?;
        let (stats, elapsed) = (&mut reply.stats, launched.elapsed());
        (reply.shot, stats.arrived, stats.left, stats.rebuilt) =
            (known.shot, known.stats.arrived, known.stats.left, flight.rebuilt);
        stats.symbols = self.setup.symbols.count();
        let latency = &mut stats.latency;
        latency.dataflow = elapsed.saturating_sub(latency.opt + latency.handoff + latency.solve);
        (latency.read, latency.total) = (known.stats.latency.read, known.stats.latency.read + elapsed);
        Ok(Product { reply, text, remembered })
    }

    fn warn_of_undefined(&mut self) {
        let Setup { checked, options, .. } = &self.setup;
        for site in self.engine.iter().flat_map(|engine| engine.control.undefined_sites()) {
            if self.warned_sites.insert(site) {
                options
                    .warn
                    .say(&compile::undefined_operation(checked.sites[site.index()]).as_warning(&checked.sources));
            }
        }
    }

    fn collection_is_due(&self) -> bool {
        self.setup.symbols.wants_collection()
            || (self.leader.is_some() && self.shots.is_multiple_of(PEERS_COLLECT_EVERY))
    }

    /// Frees the symbols that nothing holds, if there are enough and no thread is making any.
    fn collect_symbols<'a>(&mut self, waiting: impl IntoIterator<Item = &'a Parsed>) {
        let symbols = &self.setup.symbols;
        let is_busy = || {
            self.engine.as_ref().is_some_and(|engine| engine.late > 0)
                || self.retired.iter().any(|thread| !thread.is_finished())
        };
        if !self.collection_is_due() || is_busy() {
            return;
        }
        if symbols.wants_collection() {
            let mut marker = symbols.marker();
            self.setup.facts.mark(&mut marker);
            waiting.into_iter().for_each(|parsed| parsed.mark(&mut marker));
        }
        let Some(engine) = &self.engine else {
            return if symbols.wants_collection() {
                symbols.sweep()
            };
        };
        engine.send(Request::Collect);
        match engine.responses.recv() {
            Ok(Ok(_)) => {}
            Ok(Err(Failure::Stopped(stop, _))) => self.retire(stop),
            _ => self.retire(Stop::Crashed),
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.retire(Stop::Dropped);
        let started = Instant::now();
        while started.elapsed() < WIND_DOWN && self.retired.iter().any(|thread| !thread.is_finished()) {
            std::thread::sleep(Duration::from_micros(200));
        }
    }
}

impl std::fmt::Debug for Session {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Session").field("shots", &self.shots).finish_non_exhaustive()
    }
}
