//! The driver: it feeds a shot in, visits the positions that have work, and takes what comes out.
//!
//! In a cluster every process has one. Before each position they exchange the rows that belong
//! elsewhere, and so agree on the next.

use std::borrow::Cow;
use std::io;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::network::{Network, Peers};
use crate::control::{Control, Stop};
use crate::plan::{Fault, Output, Plan, PredicateId, StatementId, TemplateId};
use crate::render::{Circuit, Flow, Mail, Position, Stages};
use crate::rows::Changes;
use crate::values::{InUse, Symbols, Value};

/// The open rules are put off for at most this many shots, as their input piles up meanwhile.
const MOST_REFUTED: u64 = 64;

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

/// What one shot changed downstream of the joins.
#[derive(Debug, Default)]
pub struct Update {
    /// The facts that arrived and left, settled ones included, by ascending predicate.
    pub facts: Vec<(PredicateId, Changes)>,
    /// The ground instances that were made and forgotten, by rule.
    pub instances: Vec<(TemplateId, Changes)>,
    /// The faulty instances that were made and retracted.
    pub faults: Vec<(FaultChange, i64)>,
    /// Whether the settled layer violates a constraint, and the open rules were not ground for that.
    pub refuted: bool,
}

/// An instance of a rule that goes past a limit.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FaultChange {
    /// The rule's statement.
    pub statement: StatementId,
    /// The limit.
    pub fault: Fault,
    /// For an open rule, the instance as far as it is known.
    pub witness: Option<(TemplateId, Vec<Value>)>,
}

/// What process 0 tells the others to do next.
#[derive(Serialize, Deserialize)]
enum Order {
    Shot { horizons: Vec<(PredicateId, u64)> },
    Collect,
}

/// A running dataflow. Its first worker is the thread that calls it.
pub struct Dataflow {
    stages: Stages,
    peers: Option<Peers>,
    plan: Arc<Plan>,
    shots: u64,
    /// Whether the open rules have been ground in any shot.
    opened: bool,
    _symbols: InUse,
}

impl Dataflow {
    /// Builds the tables of a plan. No thread is started until there is work for it.
    pub fn start(setup: Setup) -> io::Result<Self> {
        let Setup { plan, symbols, control, workers, network } = setup;
        let peers = network.map(|network| Peers::open(network, Arc::clone(&control))).transpose()?;
        let place = peers.as_ref().map_or((0, 1), Peers::place);
        let _symbols = symbols.use_on_thread();
        let flow = Flow::new(Circuit::new(Arc::clone(&plan)), symbols, control, place, workers);
        Ok(Self { stages: Stages::new(flow, workers), opened: peers.is_some(), peers, plan, shots: 0, _symbols })
    }

    /// Runs one shot to its end.
    ///
    /// `facts` must keep each predicate a set. `horizons` sets, from this shot on, for how many shots
    /// the retracted facts of a predicate stay. Unless `whole` is asked for, the open rules are not
    /// begun while the settled layer violates a constraint.
    pub fn shot(
        &mut self,
        facts: Vec<(PredicateId, Changes)>,
        horizons: Vec<(PredicateId, u64)>,
        whole: bool,
    ) -> Result<Update, Stop> {
        self.stages.begin(&horizons);
        self.order(&Order::Shot { horizons })?;
        if self.shots == 0 {
            let mut unit = Changes::new(0);
            unit.push(&[], 1);
            self.stages.feed(None, &unit);
        }
        self.shots += 1;
        self.opened |= whole || self.shots > MOST_REFUTED;
        facts.iter().for_each(|(predicate, changes)| self.stages.feed(Some(*predicate), changes));
        let mut update = Update { refuted: !self.run()?, ..Update::default() };
        self.opened |= !update.refuted;
        self.stages.flow.control.calls.end_shot();
        let (outputs, faults) = self.stages.take_outputs();
        for (output, changes) in outputs {
            match output {
                Output::Facts(predicate) => update.facts.push((predicate, changes)),
                Output::Instances(template) => update.instances.push((template, changes)),
            }
        }
        update.faults.extend(faults.iter().flat_map(Changes::iter).filter_map(read_fault));
        update
            .facts
            .extend(facts.into_iter().filter(|(predicate, _)| self.plan.echoed.binary_search(predicate).is_ok()));
        update.facts.sort_unstable_by_key(|&(predicate, _)| predicate);
        Ok(update)
    }

    /// Does what makes the next shot faster, and need not delay a reply.
    pub fn tidy(&mut self) {
        self.stages.tidy();
    }

    /// Lets each process that wants to free its unused symbols. Everything outside the dataflow
    /// must have marked its own.
    pub fn collect_symbols(&mut self) -> Result<(), Stop> {
        self.order(&Order::Collect)?;
        self.sweep();
        Ok(())
    }

    fn sweep(&self) {
        let symbols = &self.stages.flow.symbols;
        if symbols.wants_collection() {
            self.stages.mark(&mut symbols.marker());
            symbols.sweep();
        }
    }

    fn order(&self, order: &Order) -> Result<(), Stop> {
        self.peers.iter().try_for_each(|peers| peers.others().try_for_each(|peer| peers.send(peer, order)))
    }

    /// Returns false if it ended at a refutation.
    fn run(&mut self) -> Result<bool, Stop> {
        loop {
            // A stage that saw the stop has dropped rows, so an empty agenda proves nothing.
            self.stages.flow.control.check()?;
            match self.next_position()? {
                None => return Ok(true),
                Some(position) if !self.opened && self.stages.is_refuted_before(position) => return Ok(false),
                Some(position) => self.stages.run(position),
            }
        }
    }

    fn next_position(&self) -> Result<Option<Position>, Stop> {
        let flow = &self.stages.flow;
        let Some(peers) = &self.peers else { return Ok(flow.next_position()) };
        let (mail, mut first) = flow.take_mail();
        peers.others().try_for_each(|peer| peers.send(peer, &(first, &mail[peer])))?;
        drop(mail);
        for peer in peers.others() {
            let (theirs, mail): (Option<Position>, Mail) = peers.receive(peer)?;
            first = first.into_iter().chain(theirs).min();
            mail.into_iter().for_each(|(stage, round, changes)| flow.receive(stage, round, Cow::Owned(changes)));
        }
        Ok(first)
    }

    fn follow_order(&mut self) -> Result<(), Stop> {
        match self.peers.as_ref().ok_or(Stop::Dropped)?.receive(0)? {
            Order::Collect => self.sweep(),
            Order::Shot { horizons } => {
                self.stages.begin(&horizons);
                self.run()?;
            }
        }
        Ok(())
    }
}

impl Drop for Dataflow {
    fn drop(&mut self) {
        self.stages.flow.control.stop(if std::thread::panicking() { Stop::Crashed } else { Stop::Dropped });
    }
}

/// Runs a process other than process 0, until it is stopped.
pub fn serve(setup: Setup) -> io::Result<Stop> {
    let mut dataflow = Dataflow::start(setup)?;
    loop {
        if let Err(stop) = dataflow.follow_order() {
            return Ok(stop);
        }
    }
}

fn read_fault((row, count): (&[Value], i64)) -> Option<(FaultChange, i64)> {
    let witness = u32::try_from(row[1].to_count()).ok().map(|template| (TemplateId(template), row[3..].to_vec()));
    Some((
        FaultChange { statement: StatementId(row[0].to_count() as u32), fault: Fault::decode(row[2])?, witness },
        count,
    ))
}
