//! Worker 0, which feeds each shot to the dataflow and takes what comes out.

use std::io;

use super::Stop;
use super::workers::{Others, Running, Setup, start};
use crate::plan::{Fault, Output, PredicateId, StatementId, TemplateId};
use crate::render::{CHUNK_WORDS, Chunk, Epoch, Handles, Port};
use crate::rows::Changes;
use crate::values::Value;

/// What one shot changed downstream of the joins.
#[derive(Debug, Default)]
pub struct Update {
    /// The facts that arrived and left, settled ones included, by ascending predicate.
    pub facts: Vec<(PredicateId, Changes)>,
    /// The ground instances that were made and forgotten, by rule.
    pub instances: Vec<(TemplateId, Changes)>,
    /// The faulty instances that were made and retracted.
    pub faults: Vec<(FaultChange, i64)>,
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

/// A running dataflow. Its first worker runs on the thread that calls it.
pub struct Dataflow {
    handles: Handles,
    running: Running,
    others: Others,
    echoed: Vec<PredicateId>,
    shots: u64,
}

impl Dataflow {
    /// Starts the workers of process 0.
    pub fn start(setup: Setup) -> io::Result<Self> {
        let echoed = setup.plan.echoed.clone();
        let (running, handles, others) = start(setup)?;
        Ok(Self { handles, running, others, echoed, shots: 0 })
    }

    /// Runs one shot to its end.
    ///
    /// `facts` must keep each predicate a set. `horizons` sets for how many shots the retracted
    /// facts of a predicate stay; only the predicates that it lists forget in this shot.
    pub fn shot(
        &mut self,
        facts: Vec<(PredicateId, Changes)>,
        horizons: &[(PredicateId, u64)],
    ) -> Result<Update, Stop> {
        let is_read = |handles: &Handles, predicate| handles.ports.contains_key(&Port::Facts(predicate));
        let mut update = Update::default();
        if self.shots == 0
            || !horizons.is_empty()
            || facts.iter().any(|&(predicate, _)| is_read(&self.handles, predicate))
        {
            if self.shots == 0 {
                let mut unit = Changes::new(0);
                unit.push(&[], 1);
                self.send(Port::Unit, unit);
            }
            self.shots += 1;
            for &(predicate, horizon) in horizons {
                self.tell_all(Port::Horizon(predicate), horizon.min(Value::MAX_INTEGER as u64) as i64);
            }
            for (predicate, changes) in &facts {
                if is_read(&self.handles, *predicate) {
                    self.send_in_pieces(Port::Facts(*predicate), changes);
                }
            }
            self.finish_epoch(2 * self.shots)?;
            update = self.take_update();
        }
        update.facts.extend(facts.into_iter().filter(|(predicate, _)| self.echoed.binary_search(predicate).is_ok()));
        update.facts.sort_unstable_by_key(|&(predicate, _)| predicate);
        Ok(update)
    }

    fn send_in_pieces(&mut self, port: Port, changes: &Changes) {
        for piece in changes.words().chunks(CHUNK_WORDS.next_multiple_of(changes.width() + 1)) {
            let mut part = Changes::new(changes.width());
            part.push_record(piece);
            self.send(port, part);
        }
    }

    /// Lets each process that wants to free its unused symbols. Everything outside the dataflow
    /// must have marked its own.
    pub fn collect_symbols(&mut self) -> Result<(), Stop> {
        self.tell_all(Port::Collect, 0);
        let next = self.handles.input.time() + 1;
        self.shots = next / 2;
        self.finish_epoch(next)
    }

    fn send(&mut self, port: Port, changes: Changes) {
        let epoch = *self.handles.input.time();
        self.handles.input.send_batch(&mut Chunk { epoch, round: 0, port, changes });
    }

    fn tell_all(&mut self, port: Port, argument: i64) {
        let mut rows = Changes::new(2);
        (0..self.running.worker.peers()).for_each(|worker| rows.push(&[worker as i64, argument].map(Value::count), 1));
        self.send(port, rows);
    }

    fn finish_epoch(&mut self, next: Epoch) -> Result<(), Stop> {
        self.handles.input.advance_to(next);
        self.running.step_while(|| self.handles.probe.less_than(&next))
    }

    fn take_update(&mut self) -> Update {
        let mut chunks = std::mem::take(&mut *self.others.shared.outbox.lock());
        let mut update = Update::default();
        chunks.sort_by_key(|chunk| chunk.port);
        for same_port in chunks.chunk_by_mut(|left, right| left.port == right.port) {
            let Port::Output(output) = same_port[0].port else {
                update.faults.extend(same_port.iter().flat_map(|chunk| chunk.changes.iter()).filter_map(read_fault));
                continue;
            };
            let mut changes = same_port[0].changes.take();
            same_port[1..].iter_mut().for_each(|chunk| changes.append(&mut chunk.changes.take()));
            changes.consolidate();
            match output {
                _ if changes.is_empty() => {}
                Output::Facts(predicate) => update.facts.push((predicate, changes)),
                Output::Instances(template) => update.instances.push((template, changes)),
            }
        }
        update
    }
}

fn read_fault((row, count): (&[Value], i64)) -> Option<(FaultChange, i64)> {
    let witness = u32::try_from(row[1].to_count()).ok().map(|template| (TemplateId(template), row[3..].to_vec()));
    Some((
        FaultChange { statement: StatementId(row[0].to_count() as u32), fault: Fault::decode(row[2])?, witness },
        count,
    ))
}
