//! Starts and ends the workers of one process. The caller's thread is the first of them.

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use timely::communication::allocator::{Allocator, AllocatorBuilder, Thread};
use timely::worker::Worker;
use timely::{CommunicationConfig, WorkerConfig};

use super::network::Connections;
use super::{Control, Network, Shared, Stop};
use crate::plan::Plan;
use crate::render::{Handles, render};
use crate::values::{InUse, Symbols};

/// A stack on which a term of the greatest depth can be sent to another process. Only the pages
/// that are used take memory.
pub const STACK_SIZE: usize = 32 << 20;

/// How long an idle worker polls before it parks. Waking a thread costs more than most steps of a
/// small shot, so workers stay awake across the gaps within one.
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
    /// The other processes, in a cluster.
    pub network: Option<Network>,
}

/// A worker with its dataflow, on the current thread.
pub(super) struct Running {
    pub worker: Worker,
    shared: Arc<Shared>,
    _symbols: InUse,
}

impl Running {
    fn start(builder: AllocatorBuilder, plan: &Plan, shared: Arc<Shared>) -> (Self, Handles) {
        let config = WorkerConfig::default().idle_spin(Duration::ZERO);
        shared.control.register_worker();
        let allocator = match builder {
            AllocatorBuilder::Thread(_) => Allocator::Thread(Thread::default()),
            AllocatorBuilder::Process(builder) => Allocator::Process(builder.build()),
            AllocatorBuilder::Tcp(builder) => Allocator::Tcp(builder.build()),
        };
        // Without a timer, timely never takes a worker for idle, and never parks it.
        let worker = Worker::new(config, allocator, Some(Instant::now()));
        let mut running = Self { worker, _symbols: shared.symbols.use_on_thread(), shared };
        let handles = render(&mut running.worker, plan, &running.shared);
        (running, handles)
    }

    /// Steps while `busy` holds, unless the dataflow is stopped.
    pub fn step_while(&mut self, mut busy: impl FnMut() -> bool) -> Result<(), Stop> {
        let (activations, mut idle_since) = (self.worker.activations(), None);
        loop {
            // An operator that saw the stop has dropped rows, so its frontier proves nothing.
            let busy = busy();
            if let Some(stop) = self.shared.control.stopped() {
                return Err(stop);
            }
            if !busy {
                return Ok(());
            }
            self.worker.step();
            // What a step has scheduled stays listed until the next one.
            if activations.borrow().empty_for().is_some() {
                idle_since = None;
            } else if idle_since.get_or_insert_with(Instant::now).elapsed() < IDLE_SPIN {
                // The worker that this one waits for may need this core.
                std::thread::yield_now();
            } else {
                self.worker.step_or_park(None);
                idle_since = None;
            }
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.shared.control.stop(if std::thread::panicking() { Stop::Crashed } else { Stop::Dropped });
        for dataflow in self.worker.installed_dataflows() {
            self.worker.drop_dataflow(dataflow);
        }
    }
}

/// The workers on other threads. Dropping it stops them and waits for them.
pub(super) struct Others {
    pub shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
    _connections: Option<Connections>,
}

impl Drop for Others {
    fn drop(&mut self) {
        self.shared.control.stop(Stop::Dropped);
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}

/// The [`Running`] must be dropped before the [`Others`].
pub(super) fn start(setup: Setup) -> io::Result<(Running, Handles, Others)> {
    let Setup { plan, symbols, control, workers, network } = setup;
    let (mut builders, connections) = match network {
        Some(network) => {
            network.allocators(workers, &control).map(|(builders, connections)| (builders, Some(connections)))?
        }
        None if workers == 1 => (CommunicationConfig::Thread.try_build().map_err(io::Error::other)?.0, None),
        None => (CommunicationConfig::Process(workers).try_build().map_err(io::Error::other)?.0, None),
    };
    let shared = Arc::new(Shared::new(symbols, control, workers));
    let mut threads = Vec::new();
    for builder in builders.split_off(1) {
        let (plan, shared) = (Arc::clone(&plan), Arc::clone(&shared));
        let thread = std::thread::Builder::new().name("worker".into()).stack_size(STACK_SIZE).spawn(move || {
            let (mut running, handles) = Running::start(builder, &plan, shared);
            drop(handles);
            let _ = running.step_while(|| true);
        });
        threads.push(thread?);
    }
    let others = Others { shared: Arc::clone(&shared), threads, _connections: connections };
    let (running, handles) = Running::start(builders.remove(0), &plan, shared);
    Ok((running, handles, others))
}

/// Runs the workers of a process other than process 0, until they are stopped.
pub fn serve(setup: Setup) -> io::Result<Stop> {
    let (mut running, handles, others) = start(setup)?;
    drop(handles);
    let stop = running.step_while(|| true).err().unwrap_or(Stop::Dropped);
    drop(running);
    drop(others);
    Ok(stop)
}
