//! Takes rows through the maps that read them, and addresses them to the stages where they wait.
//!
//! Invariant: while the stages are spread, a row goes to the worker that owns its key in the stage that it is
//! for. While they are gathered, everything goes to worker 0.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use super::context::Context;
use super::interpreter::Interpreter;
use super::message::{Message, Messages};
use super::piece::Piece;
use super::time::Round;
use super::topology::{FAULTS, Reader, Shift, SourceId, StageId, StageKind};
use crate::plan::RelationId;
use crate::rows::Changes;

/// The maps of one operator, and the messages that it has yet to send.
pub(super) struct Router {
    pub context: Rc<Context>,
    /// By meter, the interpreter of each source. Each is made when its first row comes.
    interpreters: Vec<Option<Box<Interpreter>>>,
    /// Each message with the worker that it is for.
    pub outbox: Vec<(usize, Message)>,
}

impl Router {
    pub fn new(context: Rc<Context>) -> Self {
        Self { context, interpreters: Vec::new(), outbox: Vec::new() }
    }

    pub fn send(&mut self, worker: usize, message: Message) {
        debug_assert!(worker < self.context.pool.workers);
        debug_assert!(
            worker == 0
                || self.context.is_spread.get()
                || !matches!(message, Message::Rows { .. } | Message::Piece(..)),
            "gathered stages are on worker 0"
        );
        self.outbox.push((worker, message));
    }

    pub fn send_to_all(&mut self, message: impl Fn() -> Message) {
        for worker in 0..self.context.pool.workers {
            self.send(worker, message());
        }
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
        match self.context.topology.finishers[relation.index()] {
            Some(stage) => self.send_rows(stage, round, changes),
            None => self.emit(relation, round, changes),
        }
    }

    /// Gives the finished rows of a relation to its readers.
    pub fn emit(&mut self, relation: RelationId, round: Round, changes: Cow<'_, Changes>) {
        let context = Rc::clone(&self.context);
        for selection in &context.topology.selections[relation.index()] {
            let mut shares = BTreeMap::new();
            for (row, count) in changes.iter().filter(|(row, _)| selection.readers.contains_key(&row[selection.column]))
            {
                shares.entry(row[selection.column]).or_insert_with(|| Changes::new(row.len())).push(row, count);
            }
            for (constant, share) in shares {
                for &reader in &selection.readers[&constant] {
                    self.read(reader, round, Cow::Borrowed(&share));
                }
            }
        }
        let Some((last, others)) = context.topology.readers[relation.index()].split_last() else { return };
        if !changes.is_empty() {
            for &reader in others {
                self.read(reader, round, Cow::Borrowed(&changes));
            }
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
            Reader::Stage(stage) => self.send_rows(stage, round, changes),
            Reader::Map(source) => {
                let mapped = self.map(source, round, &changes, 0);
                if mapped < changes.len() {
                    self.distribute(Piece::rows(source, round, &changes, mapped, self.context.pool));
                }
            }
        }
    }

    /// Does a slice of a piece. Returns whether that was the last.
    pub fn advance(&mut self, piece: &mut Piece) -> bool {
        let context = Rc::clone(&self.context);
        match piece {
            Piece::Facts(predicate, changes) => {
                for &relation in context.topology.inputs.get(predicate).into_iter().flatten() {
                    self.feed(relation, 0, Cow::Borrowed(changes));
                }
                true
            }
            Piece::Rows { source, round, changes, next } => {
                *next = self.map(*source, *round, changes, *next);
                *next == changes.len()
            }
            Piece::Interval(source, interval) => {
                self.interpret(*source, |_, interpreter| interpreter.run_interval(interval))
            }
            Piece::Key(piece) => self.interpret(piece.source, |_, interpreter| piece.advance(&context, interpreter)),
            Piece::Band(piece) => {
                self.interpret(piece.source, |_, interpreter| piece.advance(interpreter, context.pool.many_matches()))
            }
        }
    }

    /// Maps the rows from `start` on, until their intervals have made many matches. Returns where it stopped.
    fn map(&mut self, source: SourceId, round: Round, changes: &Changes, start: usize) -> usize {
        let most = self.context.pool.many_matches() + changes.len() as u64;
        self.interpret(source, |_, interpreter| {
            let until = interpreter.matches() + most;
            for (index, (row, count)) in changes.iter().enumerate().skip(start) {
                interpreter.load(0, row);
                interpreter.run(round, count);
                if interpreter.matches() >= until {
                    return index + 1;
                }
            }
            changes.len()
        })
    }

    /// Runs `work` with the interpreter of a source, and then routes the rows, long intervals and faults that
    /// it made.
    pub fn interpret<T>(&mut self, source: SourceId, work: impl FnOnce(&mut Self, &mut Interpreter) -> T) -> T {
        let Context { topology, symbols, control, pool, .. } = &*self.context;
        let (meter, pool) = (control.meter_of(source.relation, source.index), *pool);
        if self.interpreters.is_empty() {
            self.interpreters.resize_with(control.meters(), || None);
        }
        let mut interpreter = self.interpreters[meter.0].take().unwrap_or_else(|| {
            let logic = topology.logic(source).clone();
            Box::new(Interpreter::new(logic, Arc::clone(symbols), Arc::clone(control), meter, pool.many_matches()))
        });
        interpreter.resume();
        let matches = interpreter.matches();
        let result = work(self, &mut interpreter);
        self.context.matches.update(|sum| sum + interpreter.matches() - matches);
        interpreter.pause();
        while let Some(chunk) = interpreter.take_ready() {
            self.feed(source.relation, chunk.round, Cow::Owned(chunk.changes));
        }
        while let Some(interval) = interpreter.take_long_interval() {
            self.distribute(Piece::intervals(source, &interval, pool));
        }
        if let Some(faults) = interpreter.take_faults() {
            self.send_rows(FAULTS, 0, Cow::Owned(faults));
        }
        self.interpreters[meter.0] = Some(interpreter);
        result
    }

    /// Sends one piece to each worker, starting with this one.
    pub fn distribute(&mut self, pieces: impl IntoIterator<Item = Piece>) {
        for (piece, turn) in pieces.into_iter().zip(self.context.worker..) {
            self.send_piece(turn % self.context.pool.workers, Box::new(piece));
        }
    }

    /// Sends a piece to a worker. While the stages are gathered, worker 0 gets it instead, and sees from its
    /// pieces whether spreading would pay.
    pub fn send_piece(&mut self, worker: usize, piece: Box<Piece>) {
        self.send(if self.context.is_spread.get() { worker } else { 0 }, Message::Piece(worker, piece));
    }

    /// Sends each row to the worker that holds its key in this stage.
    pub fn send_rows(&mut self, stage: StageId, round: Round, changes: Cow<'_, Changes>) {
        let Context { topology, pool, worker, is_spread, .. } = &*self.context;
        let (pool, rows) = (*pool, |changes| Message::Rows { stage, round, changes });
        let key = match topology.stage(stage).kind {
            _ if !is_spread.get() || topology.has_violations(stage) => return self.send(0, rows(changes.into_owned())),
            StageKind::Fold { unrolled: true, .. } => return self.send(0, rows(changes.into_owned())),
            // Results have no key. They stay where they are, unless that is outside process 0.
            StageKind::Output(_) | StageKind::Faults => {
                return self.send(worker % pool.per_process, rows(changes.into_owned()));
            }
            _ => topology.key(stage).unwrap_or(changes.width()),
        };
        for (worker, share) in changes.partition(pool.workers, |row| pool.owner(&row[..key])).into_iter().enumerate() {
            if !share.is_empty() {
                self.send(worker, rows(share));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{BinaryOperator, Fault, Finish, Logic, PredicateId, SiteId, Source, Step};
    use crate::render::testing::{changes, context, input, relation, run_to_end};
    use crate::values::Value;

    fn read_facts(router: &mut Router, facts: Changes) {
        assert!(router.advance(&mut Piece::Facts(Some(PredicateId(0)), facts)));
    }

    /// Maps rows of two columns to what one step writes into the third register.
    fn mapping(step: Step) -> Router {
        let logic = Logic { steps: vec![step], ..Logic::projection(3, [2]) };
        Router::new(context(vec![input(0), relation(Source::Map(RelationId(0), logic), Finish::Keep)]))
    }

    #[test]
    fn rows_go_to_the_owners_of_their_keys_only_while_the_stages_are_spread() {
        let context = context(vec![relation(Source::Input(PredicateId(0)), Finish::Distinct)]);
        for is_spread in [false, true] {
            context.is_spread.set(is_spread);
            let mut router = Router::new(Rc::clone(&context));
            read_facts(&mut router, changes((0..100).map(|row| [row]), 1));
            assert_eq!(router.outbox.len(), if is_spread { 3 } else { 1 });
            for (worker, message) in &router.outbox {
                let Message::Rows { changes, .. } = message else { panic!("facts give rows") };
                assert!(changes.iter().all(|(row, _)| *worker == if is_spread { context.pool.owner(row) } else { 0 }));
            }
        }
    }

    #[test]
    fn the_pieces_of_long_intervals_give_each_member_once() {
        let mut router = mapping(Step::Enumerate { target: 2, low: 0, high: 1, site: SiteId(0) });
        read_facts(&mut router, changes([[0, 99], [100, 199], [200, 200], [201, 499]], 1));
        let (members, pieces) = run_to_end(&mut router);
        assert_eq!(members.words(), changes((0..500).map(|member| [member]), 1).words());
        assert!(pieces >= 3);
    }

    #[test]
    fn a_fault_has_the_sign_of_its_row() {
        let step = Step::Binary { operator: BinaryOperator::Add, target: 2, left: 0, right: 1, site: SiteId(0) };
        let mut router = mapping(step);
        for count in [1, -1] {
            read_facts(&mut router, changes([[Value::MAX_INTEGER, 1]], count));
            assert!(matches!(router.outbox[..], [(_, Message::Rows { stage: FAULTS, .. })]));
            assert_eq!(run_to_end(&mut router).0.words(), changes([[0, -1, Fault::Overflow as i64]], count).words());
        }
    }
}
