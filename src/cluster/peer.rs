//! A process other than 0. It runs each dataflow that process 0 sends, until that process ends.

use std::net::TcpStream;
use std::sync::Arc;
use std::time::Instant;

use overground_dataflows::control::{Control, Stop};
use overground_dataflows::plan::Plan;
use overground_dataflows::runtime::{self};
use overground_dataflows::values::Symbols;
use parking_lot::Mutex;

use super::connection::{ControlConnection, End};
use super::failure;
use super::handshake::HandshakeError;
use super::mesh::Member;
use crate::compile::calls;
use crate::error::Error;
use crate::memory;
use crate::options::Options;
use crate::program::Program;
use crate::syntax::with_deep_stack;

/// Waits for process 0 to call. A caller with a wrong secret may be anyone, so it does not end the wait, and is only
/// mentioned if the wait times out.
fn await_leader(member: &Member, options: &Options) -> Result<TcpStream, Error> {
    let (leader, started, mut refused) = (member.cluster.name(0), Instant::now(), false);
    while let Some((call, outcome)) = member.next_call(0, || member.cluster.timeout.saturating_sub(started.elapsed())) {
        match outcome {
            Ok(_) if call.to != member.process => {
                return Err(failure(format!("{leader} takes this for process {}; the hosts files differ", call.to)));
            }
            Ok(socket) => return Ok(socket),
            Err(HandshakeError::Secret) if !std::mem::replace(&mut refused, true) => {
                options.warn.say("warning: refused a caller that does not hold the same secret");
            }
            Err(error @ HandshakeError::Settings(_)) => {
                return Err(failure(format!("cannot join the cluster: {leader} {error}")));
            }
            _ => {}
        }
    }
    let hint = if refused { "; a caller was refused, as it does not hold the same secret" } else { "" };
    Err(failure(format!("{leader} did not call within {}{hint}", humantime::format_duration(member.cluster.timeout))))
}

pub(super) fn serve(member: &Member, program: &Program, options: &Options) -> Result<(), Error> {
    let running: Arc<Mutex<Option<Arc<Control>>>> = Arc::default();
    let ((forward, messages), current) = (crossbeam_channel::unbounded(), Arc::clone(&running));
    // Any message from process 0 ends the current dataflow.
    let on_message = move |message| {
        let mut current = current.lock();
        let _ = forward.send(message);
        if let Some(control) = current.take() {
            control.stop(Stop::Dropped);
        }
    };
    let _connection = ControlConnection::open(await_leader(member, options)?, on_message)
        .map_err(|cause| Error::io("cannot keep the connection to process 0", &cause))?;
    let limit = memory::Limit::new(options.max_memory);
    loop {
        let message = match messages.recv().unwrap_or(Err(End::Closed)) {
            Ok(message) => message,
            Err(End::Closed) => return Ok(()),
            Err(End::Silent) => return Err(failure(format!("{} went silent", member.cluster.name(0)))),
        };
        let symbols = Arc::new(Symbols::default());
        let decoded = with_deep_stack(|| {
            let _table = symbols.use_on_thread();
            bincode::deserialize::<(u64, Plan)>(&message)
        });
        let (generation, plan) =
            decoded.map_err(|cause| failure(format!("process 0 sent a malformed plan: {cause}")))?;
        let (Ok(network), control) =
            (member.connect(generation), Arc::new(Control::new(&plan, calls(&program.0.functions, &symbols))))
        else {
            continue;
        };
        *running.lock() = Some(Arc::clone(&control));
        if !messages.is_empty() {
            continue;
        }
        let cannot = |cause| Error::io("cannot start the workers", &cause);
        let watched = Arc::clone(&control);
        limit.fixed_now().watch(Arc::clone(&control), move || watched.is_at_work(), || ()).map_err(cannot)?;
        let setup = runtime::Setup {
            plan: Arc::new(plan),
            symbols: Arc::new(symbols.pinned_copy()),
            control,
            workers: options.workers,
            cores: crate::options::available_cores(),
            grain: options.grain,
            network: Some(network),
        };
        match with_deep_stack(|| runtime::serve(setup)).map_err(cannot)? {
            Stop::Memory => {
                return Err(failure(format!(
                    "leaving the cluster, as its share does not fit the memory limit of {}",
                    memory::describe(limit.bytes())
                )));
            }
            Stop::Crashed => return Err(failure("leaving the cluster, as a worker failed, which is a bug".into())),
            _ => crate::allocator::release_free_memory(),
        }
    }
}
