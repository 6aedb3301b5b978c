//! Takes rows through the maps that read them, and addresses them to the stages where they wait.

use std::borrow::Cow;
use std::rc::Rc;
use std::sync::Arc;

use super::circuit::{FAULTS, Kind, Reader, Shift, SourceId, StageId};
use super::context::Context;
use super::machine::Machine;
use super::message::{Message, Messages};
use super::piece::Piece;
use crate::plan::RelationId;
use crate::rows::{Changes, Round};

/// The maps of one operator, and the messages that it has yet to send.
pub(super) struct Router {
    pub context: Rc<Context>,
    /// By meter. Each is made when its first row comes.
    machines: Vec<Option<Box<Machine>>>,
    pub outbox: Vec<(usize, Message)>,
}

impl Router {
    pub fn new(context: Rc<Context>) -> Self {
        Self { context, machines: Vec::new(), outbox: Vec::new() }
    }

    pub fn send(&mut self, worker: usize, message: Message) {
        self.outbox.push((worker, message));
    }

    pub fn send_to_all(&mut self, message: impl Fn() -> Message) {
        (0..self.context.team.workers).for_each(|worker| self.send(worker, message()));
    }

    /// What is to be sent. In a process other than 0, a report of its work goes with it.
    pub fn take_messages(&mut self) -> Messages {
        if let Some(report) = self.context.control.take_report() {
            self.send(0, Message::Report(Box::new(report)));
        }
        Messages(std::mem::take(&mut self.outbox))
    }

    /// Gives a relation rows from one of its sources.
    fn feed(&mut self, relation: RelationId, round: Round, changes: Cow<'_, Changes>) {
        match self.context.circuit.finishers[relation.index()] {
            Some(stage) => self.post(stage, round, changes),
            None => self.emit(relation, round, changes),
        }
    }

    /// Gives the finished rows of a relation to its readers.
    pub fn emit(&mut self, relation: RelationId, round: Round, changes: Cow<'_, Changes>) {
        let context = Rc::clone(&self.context);
        let Some((last, others)) = context.circuit.readers[relation.index()].split_last() else { return };
        if !changes.is_empty() {
            others.iter().for_each(|&reader| self.read(reader, round, Cow::Borrowed(&changes)));
            self.read(*last, round, changes);
        }
    }

    fn read(&mut self, (shift, reader): (Shift, Reader), round: Round, changes: Cow<'_, Changes>) {
        let round = match shift {
            Shift::Same => round,
            Shift::Next => round + 1,
            Shift::Reset => 0,
        };
        match reader {
            Reader::Copy(relation) => self.feed(relation, round, changes),
            Reader::Stage(stage) => self.post(stage, round, changes),
            Reader::Map(source) => {
                let mapped = self.map(source, round, &changes, 0);
                if mapped < changes.len() {
                    self.deal(Piece::rows(source, round, &changes, mapped, self.context.team));
                }
            }
        }
    }

    /// Does a slice of a piece. Returns whether that was the last.
    pub fn advance(&mut self, piece: &mut Piece) -> bool {
        let context = Rc::clone(&self.context);
        match piece {
            Piece::Facts(predicate, changes) => {
                for &relation in context.circuit.inputs.get(predicate).into_iter().flatten() {
                    self.feed(relation, 0, Cow::Borrowed(changes));
                }
                true
            }
            Piece::Rows { source, round, changes, next } => {
                *next = self.map(*source, *round, changes, *next);
                *next == changes.len()
            }
            Piece::Interval(source, interval) => self.run_machine(*source, |_, machine| machine.run_interval(interval)),
            Piece::Key(piece) => self.run_machine(piece.source, |_, machine| piece.advance(&context, machine)),
        }
    }

    /// Maps the rows from `start` on, until their intervals have made many matches. Returns where it stopped.
    fn map(&mut self, source: SourceId, round: Round, changes: &Changes, start: usize) -> usize {
        let most = self.context.team.many_matches() + changes.len() as u64;
        self.run_machine(source, |_, machine| {
            let until = machine.matches() + most;
            for (index, (row, count)) in changes.iter().enumerate().skip(start) {
                machine.load(0, row);
                machine.run(round, count);
                if machine.matches() >= until {
                    return index + 1;
                }
            }
            changes.len()
        })
    }

    /// Lends out the machine of a source, and passes on all that it made.
    pub fn run_machine<T>(&mut self, source: SourceId, work: impl FnOnce(&mut Self, &mut Machine) -> T) -> T {
        let Context { circuit, symbols, control, team, .. } = &*self.context;
        let (meter, team) = (control.meter_of(source.relation, source.index), *team);
        if self.machines.is_empty() {
            self.machines.resize_with(control.meters(), || None);
        }
        let mut machine = self.machines[meter.0].take().unwrap_or_else(|| {
            let logic = circuit.logic(source).clone();
            Box::new(Machine::new(logic, Arc::clone(symbols), Arc::clone(control), meter, team.many_matches()))
        });
        machine.resume();
        let matches = machine.matches();
        let result = work(self, &mut machine);
        self.context.matches.update(|sum| sum + machine.matches() - matches);
        machine.pause();
        while let Some(chunk) = machine.take_ready() {
            self.feed(source.relation, chunk.round, Cow::Owned(chunk.changes));
        }
        while let Some(interval) = machine.take_long_interval() {
            self.deal(Piece::intervals(source, &interval, team));
        }
        if let Some(faults) = machine.take_faults() {
            self.post(FAULTS, 0, Cow::Owned(faults));
        }
        self.machines[meter.0] = Some(machine);
        result
    }

    /// Sends one piece to each worker, starting with this one.
    pub fn deal(&mut self, pieces: impl IntoIterator<Item = Piece>) {
        for (piece, turn) in pieces.into_iter().zip(self.context.worker..) {
            self.send_piece(turn % self.context.team.workers, Box::new(piece));
        }
    }

    /// While the stages are gathered, worker 0 gets it, and sees from that how much there is to do.
    pub fn send_piece(&mut self, worker: usize, piece: Box<Piece>) {
        self.send(if self.context.is_spread.get() { worker } else { 0 }, Message::Piece(worker, piece));
    }

    /// Sends each row to the worker that holds its key in this stage.
    pub fn post(&mut self, stage: StageId, round: Round, changes: Cow<'_, Changes>) {
        let Context { circuit, team, worker, is_spread, .. } = &*self.context;
        let (team, rows) = (*team, |changes| Message::Rows { stage, round, changes });
        let key = match circuit.stage(stage).kind {
            _ if !is_spread.get() || circuit.is_gate(stage) => return self.send(0, rows(changes.into_owned())),
            Kind::Fold { unrolled: true, .. } => return self.send(0, rows(changes.into_owned())),
            // Results have no key. They stay where they are, unless that is outside process 0.
            Kind::Output(_) | Kind::Faults => return self.send(worker % team.per_process, rows(changes.into_owned())),
            _ => circuit.key(stage).unwrap_or(changes.width()),
        };
        for (worker, part) in changes.partition(team.workers, |row| team.owner(&row[..key])).into_iter().enumerate() {
            if !part.is_empty() {
                self.send(worker, rows(part));
            }
        }
    }
}
