//! Starts and ends timely's workers. The first worker of a process is the thread that starts them.

use std::cell::Cell;
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use timely::WorkerConfig;
use timely::communication::Hooks;
use timely::communication::allocator::{Allocator, ProcessBuilder, Thread};

use super::network::{Connections, Network};
use crate::control::{Control, Stop};
use crate::graph::{self, Handles};
use crate::opt::SharedOpt;
use crate::plan::Plan;
use crate::render::{Context, SettledAtoms, Topology, WorkerPool};
use crate::values::{InUse, Symbols};

/// A worker polls for this long before it parks, if every worker has a core. Waking it takes about as long.
const IDLE_SPIN: Duration = Duration::from_micros(100);

/// What the workers of a process need.
pub struct Setup {
    /// What to compute.
    pub plan: Arc<Plan>,
    /// The table that the plan's constants are in.
    pub symbols: Arc<Symbols>,
    /// The control for this plan.
    pub control: Arc<Control>,
    /// The number of workers in each process.
    pub workers: usize,
    /// The number of cores that this process may use.
    pub cores: usize,
    /// The least rows that are worth sharing among workers. See [`GRAIN`].
    pub grain: usize,
    /// The other processes, in a cluster.
    pub network: Option<Network>,
}

/// The usual [`Setup::grain`]. This many rows take about half a millisecond, which is several times
/// what it costs to wake the workers and to wait for them.
pub const GRAIN: usize = 4096;

/// Makes a worker's connections to the others, on its own thread.
type Connect = Box<dyn FnOnce() -> Allocator + Send>;

/// What each worker builds its copy of the dataflow from.
#[derive(Clone)]
struct WorkerSetup {
    topology: Arc<Topology>,
    settled: Arc<SettledAtoms>,
    symbols: Arc<Symbols>,
    control: Arc<Control>,
    pool: WorkerPool,
    config: WorkerConfig,
}

/// One of timely's workers, with the dataflow on it. Dropping it stops all others.
pub(super) struct Worker {
    timely: timely::worker::Worker,
    pub context: Rc<Context>,
    _symbols: InUse,
}

impl Worker {
    fn new(shared: WorkerSetup, connect: Connect, opt: Option<SharedOpt>) -> (Self, Handles) {
        let WorkerSetup { topology, settled, symbols, control, pool, config } = shared;
        control.wake_on_stop(std::thread::current());
        // A worker without a timer never parks.
        let timely = timely::worker::Worker::new(config, connect(), Some(Instant::now()));
        let _symbols = symbols.use_on_thread();
        let is_spread = Cell::new(pool.is_cluster());
        let context = Rc::new(Context {
            topology,
            symbols,
            control,
            pool,
            worker: timely.index(),
            is_spread,
            matches: Cell::new(0),
            waste: Cell::new(0),
        });
        let mut worker = Self { timely, context, _symbols };
        let handles = graph::build(&mut worker.timely, &worker.context, opt, settled);
        (worker, handles)
    }

    /// Steps until the work is finished. It fails after a stop even if the work seems finished, as an operator
    /// that saw the stop has dropped rows.
    pub fn step_while(&mut self, is_unfinished: impl Fn() -> bool) -> Result<(), Stop> {
        while self.context.control.stopped().is_none() && is_unfinished() {
            self.timely.step_or_park(None);
        }
        self.context.control.check()
    }

    /// Works for worker 0 until the dataflow is stopped or ended. Dropping the `handles` closes its inputs.
    pub fn serve(&mut self, handles: Handles) -> Stop {
        drop(handles);
        loop {
            self.context.control.idle_workers.sleep_if_allowed();
            if let Some(stop) = self.context.control.stopped() {
                return stop;
            }
            if self.context.control.has_ended() {
                return Stop::Dropped;
            }
            self.timely.step_or_park(None);
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.context.control.stop(Stop::Crashed);
        } else if !self.context.control.has_ended() {
            self.context.control.stop(Stop::Dropped);
        }
        for dataflow in self.timely.installed_dataflows() {
            self.timely.drop_dataflow(dataflow);
        }
    }
}

/// The threads of a process besides its first worker. Dropping this waits for them, so the first worker, whose
/// drop stops them, must be dropped before.
#[derive(Default)]
pub(super) struct Threads {
    workers: Vec<JoinHandle<()>>,
    _connections: Option<Connections>,
}

impl Drop for Threads {
    fn drop(&mut self) {
        for worker in self.workers.drain(..) {
            // A worker that panicked has reported that already, as `Stop::Crashed`.
            let _ = worker.join();
        }
    }
}

/// Starts the workers of this process, and returns the first. `opt` is given only in process 0.
pub(super) fn start(setup: Setup, opt: Option<SharedOpt>) -> io::Result<(Threads, Worker, Handles)> {
    let Setup { plan, symbols, control, workers, cores, grain, network } = setup;
    let processes = network.as_ref().map_or(1, |network| network.sockets.len());
    let pool = WorkerPool { workers: workers * processes, per_process: workers, grain };
    let config = WorkerConfig::default().idle_spin(if workers <= cores { IDLE_SPIN } else { Duration::ZERO });
    let topology = Arc::new(Topology::new(plan, pool.is_cluster()));
    let settled = Arc::new(SettledAtoms::new(Arc::clone(&topology)));
    let shared = WorkerSetup { topology, settled, symbols, control, pool, config };

    // Workers wait for each other as they connect, so none does until all have their threads.
    let (mut threads, mut starters) = (Threads::default(), Vec::new());
    for _ in 1..workers {
        let (starter, started) = crossbeam_channel::bounded(1);
        let shared = shared.clone();
        let work = move || {
            if let Ok(connect) = started.recv() {
                let (mut worker, handles) = Worker::new(shared, connect, None);
                worker.serve(handles);
            }
        };
        threads
            .workers
            .push(std::thread::Builder::new().name("worker".into()).stack_size(crate::STACK_SIZE).spawn(work)?);
        starters.push(starter);
    }
    let (mut connects, connections) = connect(workers, network, &shared.control)?;
    threads._connections = connections;
    for (starter, connect) in starters.into_iter().zip(connects.split_off(1)) {
        let _ = starter.send(connect);
    }
    let (worker, handles) = Worker::new(shared, connects.remove(0), opt);
    Ok((threads, worker, handles))
}

fn connect(
    workers: usize,
    network: Option<Network>,
    control: &Arc<Control>,
) -> io::Result<(Vec<Connect>, Option<Connections>)> {
    let local = ProcessBuilder::new_typed_vector(workers, Hooks::default().refill, None);
    Ok(match network {
        None if workers == 1 => (vec![Box::new(|| Allocator::Thread(Thread::default()))], None),
        None => (local.into_iter().map(|local| Box::new(|| Allocator::Process(local.build())) as _).collect(), None),
        Some(network) => {
            let (builders, connections) = network.connect(local, control)?;
            (builders.into_iter().map(|tcp| Box::new(|| Allocator::Tcp(tcp.build())) as _).collect(), Some(connections))
        }
    })
}
