//! Where chunks enter and leave the dataflow.

use std::sync::Arc;

use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::{Scope, Stream};
use timely::progress::operate::FrontierInterest;

use super::Context;
use super::chunk::{Chunk, Epoch, Port, Route};
use crate::runtime::Shared;

/// The ports where chunks enter, each with its position among them.
pub(crate) type Ports = std::collections::BTreeMap<Port, usize>;

/// Shards the input, and gives one stream for each port.
pub(crate) fn scatter<'s>(
    input: Stream<'s, Epoch, Chunk>,
    ports: &Ports,
    context: &Context,
) -> Vec<Stream<'s, Epoch, Chunk>> {
    let mut builder = OperatorBuilder::new("Scatter".into(), input.scope());
    let mut input = builder.new_input(input, Route::Row.pact());
    builder.set_notify_for(0, FrontierInterest::Never);
    let (mut outputs, streams): (Vec<_>, Vec<_>) = ports.iter().map(|_| builder.new_output::<Chunk>()).unzip();
    let (ports, context) = (ports.clone(), context.clone());
    builder.build(|_| {
        move |_| {
            input.for_each(|capability, chunk| {
                if chunk.port == Port::Collect {
                    context.collect_symbols();
                } else if let Some(&index) = ports.get(&chunk.port) {
                    chunk.port = Port::Inside;
                    outputs[index].activate().give(&capability, chunk);
                }
            });
        }
    });
    streams
}

/// Puts chunks into this process's outbox under their ports, and drops those that have none.
/// The result carries no data; its frontier tells when the outbox is complete.
pub(crate) fn gather<'s>(
    scope: Scope<'s, Epoch>,
    streams: Vec<(Stream<'s, Epoch, Chunk>, Option<Port>)>,
    shared: Arc<Shared>,
) -> Stream<'s, Epoch, Chunk> {
    let mut builder = OperatorBuilder::new("Gather".into(), scope);
    let mut inputs: Vec<_> =
        streams.into_iter().map(|(stream, port)| (builder.new_input(stream, Pipeline), port)).collect();
    (0..inputs.len()).for_each(|input| builder.set_notify_for(input, FrontierInterest::Never));
    let (_, done) = builder.new_output();
    builder.build(|_| {
        move |_| {
            for (input, port) in &mut inputs {
                input.for_each(|_, chunk| {
                    let changes = chunk.changes.take();
                    if let Some(port) = *port {
                        shared.outbox.lock().push(Chunk { port, changes, ..*chunk });
                    }
                });
            }
        }
    });
    done
}

/// In a cluster, moves each process's outbox to that of process 0 once it is complete.
pub(crate) fn forward<'s>(
    done: Stream<'s, Epoch, Chunk>,
    sends: bool,
    shared: Arc<Shared>,
) -> Stream<'s, Epoch, Chunk> {
    let scope = done.scope();
    let mut builder = OperatorBuilder::new("Forward".into(), scope);
    let _ = builder.new_input(done, Pipeline);
    let (mut output, sent) = builder.new_output::<Chunk>();
    let source = Arc::clone(&shared);
    builder.build(|mut capabilities| {
        capabilities.retain(|_| sends);
        move |frontiers| {
            let Some(capability) = capabilities.first_mut() else { return };
            match frontiers[0].frontier().first() {
                None => capabilities.clear(),
                Some(next) if next > capability.time() => {
                    let mut output = output.activate();
                    std::mem::take(&mut *source.outbox.lock())
                        .iter_mut()
                        .for_each(|chunk| output.give(capability, chunk));
                    capability.downgrade(next);
                }
                Some(_) => {}
            }
        }
    });
    let mut builder = OperatorBuilder::new("Receive".into(), scope);
    let mut input = builder.new_input(sent, Route::First.pact());
    let (_, done) = builder.new_output();
    builder.build(|_| move |_| input.for_each(|_, chunk| shared.outbox.lock().push(std::mem::take(chunk))));
    done
}
