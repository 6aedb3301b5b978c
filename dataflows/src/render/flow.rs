//! Takes rows through the maps that read them, to the stages where they wait.
//!
//! Any number of workers may do so at once. Each has a [`Lane`] with machines of its own, and a
//! stage is locked for one chunk at a time.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;

use super::circuit::{Circuit, FAULTS, Kind, Position, Reader, Shift, SourceId, StageId};
use super::fold::Folded;
use super::machine::Machine;
use crate::control::Control;
use crate::plan::RelationId;
use crate::rows::{CHUNK_WORDS, Changes, Round, portable_hash};
use crate::values::{Marker, Symbols};

/// Rows for the stages of another process.
pub(crate) type Mail = Vec<(StageId, Round, Changes)>;

/// Mail for one stage is consolidated at this many values, and again whenever it has doubled.
const LARGE_MAIL: usize = 1 << 20;

/// The machines of one worker, by meter. Each is made when its first row comes.
#[derive(Default)]
pub(super) struct Lane(Vec<Option<Box<Machine>>>);

/// What a stage has been sent.
enum Inbox {
    Folded(Folded),
    Rows(Mutex<BTreeMap<Round, Vec<Changes>>>),
}

/// The rows for each stage and round, and their number of values when they were last consolidated.
type Outbox = BTreeMap<(StageId, Round, usize), (Changes, usize)>;

pub(crate) struct Flow {
    pub(super) circuit: Circuit,
    pub symbols: Arc<Symbols>,
    pub control: Arc<Control>,
    inboxes: Vec<Inbox>,
    agenda: Mutex<BTreeSet<(Position, StageId)>>,
    /// The outputs that have rows.
    filled: Mutex<BTreeSet<StageId>>,
    process: usize,
    /// By process.
    outboxes: Vec<Mutex<Outbox>>,
}

impl Flow {
    pub fn new(
        circuit: Circuit,
        symbols: Arc<Symbols>,
        control: Arc<Control>,
        (process, processes): (usize, usize),
        workers: usize,
    ) -> Self {
        let inbox = |stage: &super::circuit::Stage| match stage.kind {
            Kind::Fold { relation, .. } => {
                let finish = &circuit.plan.relations[relation.index()].finish;
                Inbox::Folded(Folded::new(finish, workers, &symbols, &control, control.meter_of(relation, 0)))
            }
            _ => Inbox::Rows(Mutex::default()),
        };
        Self {
            inboxes: circuit.stages.iter().map(inbox).collect(),
            circuit,
            symbols,
            control,
            agenda: Mutex::default(),
            filled: Mutex::default(),
            process,
            outboxes: (0..processes).map(|_| Mutex::default()).collect(),
        }
    }

    /// Gives a relation rows from one of its sources.
    pub(super) fn feed(&self, lane: &mut Lane, relation: RelationId, round: Round, changes: Cow<'_, Changes>) {
        match self.circuit.finishers[relation.index()] {
            Some(stage) => self.post(stage, round, changes),
            None => self.emit(lane, relation, round, changes),
        }
    }

    /// Gives the finished rows of a relation to its readers.
    pub(super) fn emit(&self, lane: &mut Lane, relation: RelationId, round: Round, changes: Cow<'_, Changes>) {
        let Some((last, others)) = self.circuit.readers[relation.index()].split_last() else { return };
        if !changes.is_empty() {
            others.iter().for_each(|&reader| self.read(lane, reader, round, Cow::Borrowed(&changes)));
            self.read(lane, *last, round, changes);
        }
    }

    fn read(&self, lane: &mut Lane, (shift, reader): (Shift, Reader), round: Round, changes: Cow<'_, Changes>) {
        let round = match shift {
            Shift::Same => round,
            Shift::Next => round + 1,
            Shift::Reset => 0,
        };
        match reader {
            Reader::Copy(relation) => self.feed(lane, relation, round, changes),
            Reader::Stage(stage) => self.post(stage, round, changes),
            Reader::Map(source) => self.run_machine(lane, source, |lane, machine| {
                for (row, count) in changes.iter() {
                    machine.load(0, row);
                    machine.run(round, count);
                    if !self.drain(lane, source, machine) {
                        break;
                    }
                }
            }),
        }
    }

    /// Lends out the machine of a source, and passes on all that it made.
    pub(super) fn run_machine(&self, lane: &mut Lane, source: SourceId, work: impl FnOnce(&mut Lane, &mut Machine)) {
        let meter = self.control.meter_of(source.relation, source.index);
        if lane.0.is_empty() {
            lane.0.resize_with(self.control.meters(), || None);
        }
        let mut machine = lane.0[meter.0].take().unwrap_or_else(|| {
            let logic = self.circuit.logic(source).clone();
            Box::new(Machine::new(logic, Arc::clone(&self.symbols), Arc::clone(&self.control), meter))
        });
        machine.resume();
        work(lane, &mut machine);
        machine.flush();
        machine.pause();
        self.pass_on(lane, source, &mut machine);
        if let Some(faults) = machine.take_faults() {
            self.post(FAULTS, 0, Cow::Owned(faults));
        }
        lane.0[meter.0] = Some(machine);
    }

    /// Passes on the chunks that are full. Returns whether to go on.
    #[inline]
    pub(super) fn drain(&self, lane: &mut Lane, source: SourceId, machine: &mut Machine) -> bool {
        if machine.has_ready() {
            machine.pause();
            self.pass_on(lane, source, machine);
            machine.resume();
        }
        !machine.stopped()
    }

    fn pass_on(&self, lane: &mut Lane, source: SourceId, machine: &mut Machine) {
        while let Some(chunk) = machine.take_ready().filter(|_| self.control.stopped().is_none()) {
            self.feed(lane, source.relation, chunk.round, Cow::Owned(chunk.changes));
        }
    }

    /// Sends each row to the process that holds its key in this stage.
    fn post(&self, stage: StageId, round: Round, changes: Cow<'_, Changes>) {
        if self.outboxes.len() == 1 {
            return self.receive(stage, round, changes);
        }
        let key = match (&self.circuit.stage(stage).kind, &self.inboxes[stage.0 as usize]) {
            (Kind::Fold { unrolled: true, .. } | Kind::Output(_) | Kind::Faults, _) => 0,
            (&Kind::Arrange { key, .. }, _) => key,
            (_, Inbox::Folded(folded)) => folded.key(changes.width()),
            _ => changes.width(),
        };
        let processes = self.outboxes.len();
        let owner = |row: &[_]| if key == 0 { 0 } else { (portable_hash(0, &row[..key]) >> 32) as usize % processes };
        for (process, mut part) in changes.partition(processes, owner).into_iter().enumerate() {
            if process == self.process {
                self.receive(stage, round, Cow::Owned(part));
            } else if !part.is_empty() {
                let mut outbox = self.outboxes[process].lock();
                let (held, consolidated) = outbox.entry((stage, round, part.width())).or_default();
                held.append(&mut part);
                if held.words().len() > LARGE_MAIL.max(2 * *consolidated) {
                    held.consolidate();
                    *consolidated = held.words().len();
                }
            }
        }
    }

    /// Takes in rows that belong to this process.
    pub fn receive(&self, stage: StageId, round: Round, changes: Cow<'_, Changes>) {
        if changes.is_empty() {
            return;
        }
        match &self.inboxes[stage.0 as usize] {
            Inbox::Folded(folded) => folded.absorb(&changes, round),
            Inbox::Rows(rounds) => {
                let mut rounds = rounds.lock();
                let parts = rounds.entry(round).or_default();
                let has_room = |last: &&mut Changes| {
                    last.width() == changes.width() && last.words().len() + changes.words().len() <= CHUNK_WORDS
                };
                match parts.last_mut().filter(has_room) {
                    Some(last) => last.push_record(changes.words()),
                    None => parts.push(changes.into_owned()),
                }
            }
        }
        self.schedule(stage, round);
    }

    /// `None` for an output, which waits for the end of the shot.
    fn position(&self, id: StageId, round: Round) -> Option<Position> {
        let stage = self.circuit.stage(id);
        let round = match stage.kind {
            Kind::Output(_) | Kind::Faults => return None,
            Kind::Fold { unrolled: true, .. } => 0,
            _ => round,
        };
        Some(Position { level: stage.level, round, depth: stage.depth })
    }

    pub(super) fn schedule(&self, stage: StageId, round: Round) {
        match self.position(stage, round) {
            Some(position) => self.agenda.lock().insert((position, stage)),
            None => self.filled.lock().insert(stage),
        };
    }

    /// The first position that has work in this process.
    pub fn next_position(&self) -> Option<Position> {
        self.agenda.lock().first().map(|&(position, _)| position)
    }

    /// Moves the stages that are due at a position to `due`, in ascending order.
    pub(super) fn take_due(&self, position: Position, due: &mut Vec<StageId>) {
        let mut agenda = self.agenda.lock();
        while agenda.first().is_some_and(|&(first, _)| first == position) {
            due.extend(agenda.pop_first().map(|(_, stage)| stage));
        }
    }

    pub(super) fn take_filled(&self) -> BTreeSet<StageId> {
        std::mem::take(&mut self.filled.lock())
    }

    pub(super) fn take_rows(&self, stage: StageId, round: Round) -> Vec<Changes> {
        let Inbox::Rows(rounds) = &self.inboxes[stage.0 as usize] else { return Vec::new() };
        rounds.lock().remove(&round).unwrap_or_default()
    }

    /// The sum of the counts that an output holds.
    pub(super) fn balance(&self, stage: StageId) -> i64 {
        let Inbox::Rows(rounds) = &self.inboxes[stage.0 as usize] else { return 0 };
        rounds.lock().values().flatten().flat_map(Changes::iter).map(|(_, count)| count).sum()
    }

    pub(super) fn folded(&self, stage: StageId) -> Option<&Folded> {
        if let Inbox::Folded(folded) = &self.inboxes[stage.0 as usize] { Some(folded) } else { None }
    }

    /// The mail for each process, and the first position at which any of it, or of the work here, is due.
    pub fn take_mail(&self) -> (Vec<Mail>, Option<Position>) {
        let take = |outbox: &Mutex<Outbox>| -> Mail {
            let held = std::mem::take(&mut *outbox.lock());
            held.into_iter().map(|((stage, round, _), (changes, _))| (stage, round, changes)).collect()
        };
        let mail: Vec<_> = self.outboxes.iter().map(take).collect();
        let sent = mail.iter().flatten().filter_map(|&(stage, round, _)| self.position(stage, round));
        let first = sent.chain(self.next_position()).min();
        (mail, first)
    }

    pub(super) fn mark(&self, marker: &mut Marker<'_>) {
        for inbox in &self.inboxes {
            match inbox {
                Inbox::Folded(folded) => folded.mark(marker),
                Inbox::Rows(rounds) => rounds.lock().values().flatten().for_each(|part| marker.mark(part.words())),
            }
        }
    }
}
