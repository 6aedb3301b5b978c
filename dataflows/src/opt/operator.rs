//! The OPT as an operator.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{ArcMutexGuard, Mutex, RawMutex};
use timely::dataflow::Stream;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::generic::Operator;

use super::{FaultChange, Opt, Update};
use crate::local::Local;
use crate::plan::{Output, PredicateId};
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
    /// How long each worker was at work on the shot.
    pub busy: Vec<Duration>,
}

pub(crate) fn close(
    finished: Stream<'_, Shot, Vec<Local<Finished>>>,
    context: &Rc<Context>,
    opt: Option<SharedOpt>,
) -> Rc<RefCell<Option<Closed>>> {
    let closed = Rc::new(RefCell::new(None));
    let (slot, context) = (Rc::clone(&closed), Rc::clone(context));
    let (mut shot, mut update, mut refuted) = (None, Update::default(), false);
    let mut outputs: BTreeMap<Output, Vec<Changes>> = BTreeMap::new();
    finished.sink(Exchange::new(|_| 0), "OPT", move |(input, frontier)| {
        input.for_each(|time, items| {
            shot = time.least().copied();
            for Local(item) in items.drain(..) {
                match item {
                    Finished::Output(output, changes) => outputs.entry(output).or_default().push(changes),
                    Finished::Faults(rows) => update.faults.extend(rows.iter().filter_map(FaultChange::read)),
                    Finished::Echo(predicate, changes) => update.facts.push((predicate, changes)),
                    Finished::Shot { refuted: was_refuted } => refuted = was_refuted,
                }
            }
        });
        let (Some(_), Some(opt)) = (shot.take_if(|shot| !frontier.less_equal(shot)), &opt) else { return };
        let (mut opt, mut update) = (opt.lock_arc(), std::mem::take(&mut update));
        let (started, timer) = (Instant::now(), context.control.timer(context.worker));
        for (output, mut runs) in std::mem::take(&mut outputs) {
            let changes = if runs.len() == 1 { runs.remove(0) } else { Changes::sum(runs) };
            match output {
                _ if changes.is_empty() => {}
                Output::Facts(predicate) => update.facts.push((predicate, changes)),
                Output::Instances(template) => update.instances.push((template, changes)),
            }
        }
        update.facts.sort_unstable_by_key(|&(predicate, _)| predicate);
        if opt.apply(&update, &context.control).is_ok() {
            drop(timer);
            let busy = context.control.take_busy(context.team.workers);
            slot.replace(Some(Closed { opt, facts: update.facts, refuted, time: started.elapsed(), busy }));
        }
    });
    closed
}
