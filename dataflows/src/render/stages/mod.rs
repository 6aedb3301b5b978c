//! The stages of one worker: their state, the rows that wait for them, and the work of a position.
//!
//! Invariants: a worker's times of work never go back. The work that a message causes is at a later position
//! than that at which it was sent, and rows never come for a stage whose round is over. So when the frontier
//! has passed a position, the worker has everything that is due there.

mod agenda;
mod arrange;
mod moves;
mod shots;

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use agenda::{Agenda, Task};
use hashbrown::HashMap;
use parking_lot::Mutex;
use shots::Unsorted;

use super::context::Context;
use super::fold::Fold;
use super::message::{Facts, Finished, Message, Messages};
use super::placement::Placement;
use super::retain::Retainer;
use super::router::Router;
use super::run::Run;
use super::time::{Position, Round, Shot, Time};
use super::topology::{StageId, StageKind};
use super::trace::{Arrangements, BatchSpan};
use super::worker_state::WorkerState;
use crate::plan::{Finish, Output, RelationId};
use crate::rows::{CHUNK_WORDS, Changes};
use crate::values::LiveValues;

/// What some work gives the operator to send, besides messages.
pub(super) struct WorkOutput {
    /// The time of the last work.
    pub time: Time,
    pub batch: Option<BatchSpan>,
    pub finished: Vec<Finished>,
}

pub(super) type Folds = HashMap<StageId, Fold>;

pub(crate) struct Stages {
    context: Rc<Context>,
    router: Router,
    /// Messages for other workers, and their size.
    outgoing: Vec<(usize, Message)>,
    outgoing_bytes: usize,
    shot: Shot,
    agenda: Agenda,
    /// The last time at which work was begun.
    begun: Option<Time>,

    /// No other worker takes this lock during a shot. It lets questions read the folds between shots.
    pub(super) folds: Arc<Mutex<Folds>>,
    retainers: HashMap<StageId, Retainer>,
    /// The shots in which retention has something to forget.
    expiries: BTreeSet<(Shot, StageId)>,
    arrangements: Arrangements,
    /// The rows that wait for retention or for an arrangement.
    waiting: HashMap<(StageId, Round), Vec<Changes>>,
    /// The runs for the batch of this position, and for that of its next step.
    fresh: Vec<(StageId, Arc<Run>)>,
    arrivals: Vec<(StageId, Arc<Run>)>,
    /// The rows of each output, which stay with this worker until the shot ends.
    outputs: BTreeMap<Output, Unsorted>,
    finished: Vec<Finished>,

    placement: Placement,
    /// State that has come from other workers.
    states: Vec<WorkerState>,

    /// On worker 0: the facts that are yet to be read.
    facts: Facts,
    /// On worker 0: how many violations the settled layer has now, and whether this shot's open rules were put
    /// off for them.
    violations: i64,
    refuted: bool,
}

/// Adds rows to a list of chunks. A few rows join the last chunk, if that is small.
fn append(chunks: &mut Vec<Changes>, changes: Changes) {
    let has_room = |last: &&mut Changes| {
        last.width() == changes.width() && last.words().len() + changes.words().len() <= CHUNK_WORDS / 8
    };
    match chunks.last_mut().filter(has_room) {
        Some(last) => last.push_record(changes.words()),
        None => chunks.push(changes),
    }
}

impl Stages {
    pub(super) fn new(context: Rc<Context>, arrangements: Arrangements) -> Self {
        Self {
            router: Router::new(Rc::clone(&context)),
            outgoing: Vec::new(),
            outgoing_bytes: 0,
            shot: 0,
            agenda: Agenda::default(),
            begun: None,
            folds: Arc::default(),
            retainers: HashMap::new(),
            expiries: BTreeSet::new(),
            arrangements,
            waiting: HashMap::new(),
            fresh: Vec::new(),
            arrivals: Vec::new(),
            outputs: BTreeMap::new(),
            finished: Vec::new(),
            placement: Placement::new(context.pool, context.topology.stages.len()),
            states: Vec::new(),
            facts: Facts::default(),
            violations: 0,
            refuted: false,
            context,
        }
    }

    /// Takes in a message that has come round the loop, and arrives at this time.
    pub(super) fn receive(&mut self, time: Time, message: Message) {
        self.shot = time.0;
        let now = Position::of(time);
        match message {
            Message::Rows { stage, round, changes } => self.receive_rows(stage, round, changes, now),
            Message::Piece(worker, piece) => {
                self.agenda.pieces.entry(now.next_step()).or_default().push_back((worker, piece));
                self.agenda.add(now.next_step(), Task::Pieces);
            }
            Message::Begin(horizons) => self.schedule_carried_work(&horizons, now),
            Message::PutOff => self.agenda.put_off_stages(),
            Message::Gather => self.agenda.add(now.late_step(), Task::Gather),
            Message::State(state) => {
                self.states.push(*state.0);
                self.agenda.add(now, Task::Install);
            }
            Message::Report(report) => self.context.control.add_report(*report),
        }
    }

    fn receive_rows(&mut self, stage: StageId, round: Round, changes: Changes, now: Position) {
        let context = &*self.context;
        match context.topology.stage(stage).kind {
            StageKind::Fold { relation, .. } => {
                let key = context.topology.key(stage).unwrap_or(changes.width());
                let mut folds = self.folds.lock();
                let fold = folds.entry(stage).or_insert_with(|| Fold::new(context, relation));
                fold.absorb(&changes, key, round, context.pool);
            }
            StageKind::Arrange { is_stored: false, looping, .. } => {
                return self.look_up(stage, changes, looping.then_some(round), now);
            }
            StageKind::Retain(_) | StageKind::Arrange { .. } => {
                append(self.waiting.entry((stage, round)).or_default(), changes)
            }
            StageKind::Output(_) | StageKind::Faults => return self.receive_output(stage, changes),
        }
        debug_assert!(
            context.topology.position(stage, round) >= Position { step: 0, ..now },
            "a stage comes after all that feed it"
        );
        self.schedule(stage, round, now);
    }

    /// Makes a stage due in a round. Rows that were moved at the stage's own position come later than that, so
    /// the stage then runs at the next step.
    fn schedule(&mut self, stage: StageId, round: Round, now: Position) {
        self.agenda.add(self.context.topology.position(stage, round).max(now.next_step()), Task::Stage(stage));
    }

    /// The time of the next work.
    pub(super) fn next_time(&self) -> Option<Time> {
        self.agenda.next_position().map(|position| position.in_shot(self.shot))
    }

    /// Does work that is due at [`Stages::next_time`], which the frontier must have passed, until
    /// there is something to send.
    ///
    /// While the stages are gathered and nothing is on its way, no worker can send anything. So the
    /// later positions follow at once, without a trip round the loop.
    pub(super) fn work(&mut self, mut time: Time) -> WorkOutput {
        loop {
            let was_gathered = !self.context.is_spread.get();
            let batch = self.work_at(time);
            let is_alone = was_gathered && !self.context.is_spread.get() && batch.is_none();
            match self.next_time() {
                Some(next) if is_alone && self.context.control.stopped().is_none() => time = next,
                _ => return WorkOutput { time, batch, finished: std::mem::take(&mut self.finished) },
            }
        }
    }

    fn work_at(&mut self, time: Time) -> Option<BatchSpan> {
        let now = Position::of(time);
        debug_assert!(self.begun <= Some(time), "work never goes back in time");
        if self.begun.replace(time) != Some(time) {
            self.consider_moving(now);
            self.deliver(now);
        }
        while let Some(task) = self.agenda.pop(now) {
            if !self.perform(task, now) {
                self.agenda.add(now, task);
            }
            self.deliver(now);
            if self.context.control.stopped().is_some() {
                return None;
            }
            if self.outgoing_bytes >= Messages::FULL && self.agenda.next_position() == Some(now) {
                return None;
            }
        }
        self.arrange(time)
    }

    /// Takes in the messages for this worker, as if they had gone round the loop.
    fn deliver(&mut self, now: Position) {
        let mut outbox = std::mem::take(&mut self.router.outbox);
        for (worker, message) in outbox.drain(..) {
            if worker == self.context.worker {
                self.receive(now.next_step().in_shot(self.shot), message);
            } else {
                self.outgoing_bytes += message.bytes();
                self.outgoing.push((worker, message));
            }
        }
        self.router.outbox = outbox;
    }

    pub(super) fn has_messages(&self) -> bool {
        !self.outgoing.is_empty()
    }

    pub(super) fn take_messages(&mut self) -> Messages {
        self.outgoing_bytes = 0;
        self.router.outbox.append(&mut self.outgoing);
        self.router.take_messages()
    }

    /// Does a task, or a slice of it. Returns whether it is done.
    fn perform(&mut self, task: Task, now: Position) -> bool {
        match task {
            Task::Begin => self.announce_shot(now),
            Task::Facts => self.read_facts(),
            Task::CheckViolations => self.check_violations(),
            Task::Gather => self.gather(),
            Task::Install => self.install(now),
            Task::Pieces => return self.advance_piece(now),
            Task::Arrivals => self.fresh.append(&mut self.arrivals),
            Task::Stage(stage) => match self.context.topology.stage(stage).kind {
                StageKind::Fold { relation, unrolled } => return self.correct(stage, relation, unrolled, now),
                StageKind::Retain(relation) => self.retain(stage, relation),
                StageKind::Arrange { looping, .. } => self.sort(stage, looping, now.round),
                StageKind::Output(_) | StageKind::Faults => {}
            },
            Task::Finish => self.finish_shot(),
        }
        true
    }

    fn advance_piece(&mut self, now: Position) -> bool {
        let pieces = self.agenda.pieces.entry(now).or_default();
        pieces.pop_front_if(|(_, piece)| self.router.advance(piece));
        let is_done = pieces.is_empty();
        if is_done {
            self.agenda.pieces.remove(&now);
        }
        is_done
    }

    fn correct(&mut self, stage: StageId, relation: RelationId, unrolled: bool, now: Position) -> bool {
        let mut folds = self.folds.lock();
        let Some(fold) = folds.get_mut(&stage) else { return true };
        let Some(round) = fold.next_round() else { return true };
        if round > now.round && !unrolled {
            drop(folds);
            self.schedule(stage, round, now);
            return true;
        }
        self.router.emit(relation, round, Cow::Owned(fold.correct(round)));
        !unrolled && fold.next_round().is_none()
    }

    fn retainer(&mut self, stage: StageId) -> Option<&mut Retainer> {
        let topology = &self.context.topology;
        let StageKind::Retain(relation) = topology.stage(stage).kind else { return None };
        let Finish::Retain(_, view) = topology.plan.relations[relation.index()].finish else { return None };
        Some(self.retainers.entry(stage).or_insert_with(|| Retainer::new(view)))
    }

    fn retain(&mut self, stage: StageId, relation: RelationId) {
        let (changes, shot) = (Changes::sum(self.waiting.remove(&(stage, 0)).unwrap_or_default()), self.shot);
        let pool = self.context.pool;
        let Some(retainer) = self.retainer(stage) else { return };
        let seen = [retainer.expire(shot), retainer.change(shot, changes, pool)];
        if let Some(expiry) = retainer.next_expiry() {
            self.expiries.insert((expiry, stage));
        }
        for chunk in seen.into_iter().flat_map(Changes::into_chunks) {
            self.router.emit(relation, 0, Cow::Owned(chunk));
        }
    }

    /// Does what makes the next shot faster. No shot may be under way.
    pub fn tidy(&mut self) {
        self.arrangements.tidy(self.context.waste.take());
    }

    /// Keeps the symbols of every row alive. No shot may be under way.
    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        for fold in self.folds.lock().values() {
            fold.keep_alive(live);
        }
        for retainer in self.retainers.values() {
            retainer.keep_alive(live);
        }
        for changes in self.waiting.values().flatten() {
            live.keep(changes.words());
        }
        self.arrangements.for_each_run(|_, run| live.keep(&run.words));
    }
}
