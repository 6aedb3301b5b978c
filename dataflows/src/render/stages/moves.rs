//! Spreads the stages over the workers of a process, and gathers them on worker 0.
//!
//! Both happen at a step at which no other work does, and when no row is on its way. All state and
//! all waiting rows go round the loop as messages, also those that stay with their worker.

use std::borrow::Cow;
use std::cmp::Reverse;

use super::Stages;
use super::agenda::Task;
use crate::local::Local;
use crate::render::fold::Fold;
use crate::render::message::Message;
use crate::render::retain::Retainer;
use crate::render::time::Position;
use crate::render::worker_state::WorkerState;
use crate::rows::Changes;

impl Stages {
    /// Starts a move, if `Placement` asks for one. It is called before the work of each position.
    pub(super) fn consider_moving(&mut self, now: Position) {
        if self.context.pool.workers == 1 {
            return;
        }
        if self.context.is_spread.get() {
            // The first step of a position is the one at which its stages run, and no move is under way.
            let runs_stage = now.step == 0 && matches!(self.agenda.next_tasks().next(), Some(Task::Stage(_)));
            if runs_stage && self.placement.note_spread_position(self.context.control.matches()) {
                self.router.send_to_all(|| Message::Gather);
            }
            return;
        }
        let rows = self.agenda.next_tasks().fold(0, |rows: usize, task| rows.saturating_add(self.rows_of(task, now)));
        let rows_to_move = || {
            let mut rows = self.folds.lock().values().map(Fold::rows_to_spread).sum::<usize>();
            rows += self.retainers.values().map(Retainer::rows_to_spread).sum::<usize>();
            self.arrangements.for_each_run(|_, run| rows += if run.owner.is_none() { run.len() } else { 0 });
            rows
        };
        // Arrivals that wait for their retractions stay with this worker, so those are finished first.
        if self.arrivals.is_empty() && self.placement.note_gathered_position(rows, rows_to_move) {
            self.spread();
        }
    }

    fn rows_of(&self, task: Task, now: Position) -> usize {
        match task {
            Task::Pieces => {
                let pieces = self.agenda.pieces.get(&now).into_iter().flatten();
                pieces.fold(0, |rows, (_, piece)| rows.saturating_add(piece.size(self.context.pool)))
            }
            Task::Stage(stage) => match self.folds.lock().get(&stage) {
                Some(fold) => fold.due(now.round),
                None => self.waiting.get(&(stage, now.round)).into_iter().flatten().map(Changes::len).sum(),
            },
            _ => 0,
        }
    }

    fn spread(&mut self) {
        self.context.control.idle_workers.wake();
        self.context.is_spread.set(true);
        for state in self.take_state().spread(&self.context) {
            self.router.send(state.worker, Message::State(Local(Box::new(state))));
        }
    }

    pub(super) fn gather(&mut self) {
        self.context.is_spread.set(false);
        let state = self.take_state();
        self.router.send(0, Message::State(Local(Box::new(state))));
    }

    /// Takes out all state, and sends what waits for it to where that now belongs.
    fn take_state(&mut self) -> WorkerState {
        debug_assert!(self.fresh.is_empty() && self.arrivals.is_empty(), "no batch is being made");
        for (worker, piece) in self.agenda.take_pieces() {
            self.router.send_piece(worker, piece);
        }
        for ((stage, round), chunks) in self.waiting.drain() {
            for changes in chunks {
                self.router.send_rows(stage, round, Cow::Owned(changes));
            }
        }
        self.expiries.clear();
        WorkerState {
            worker: self.context.worker,
            folds: self.folds.lock().drain().collect(),
            retainers: self.retainers.drain().collect(),
            runs: self.arrangements.take_runs(),
            due: self.agenda.take_stages(),
        }
    }

    /// Takes over the state that has come: one after spreading, or that of every worker after gathering.
    pub(super) fn install(&mut self, now: Position) {
        debug_assert!(self.folds.lock().is_empty() && self.retainers.is_empty(), "no row arrives before its state");
        let is_spread = self.states.len() == 1;
        let mut state = if is_spread {
            self.states.remove(0)
        } else {
            WorkerState::gather(std::mem::take(&mut self.states), &self.context)
        };
        self.context.is_spread.set(is_spread);
        self.placement.note_move(self.context.control.matches());
        self.folds.lock().extend(state.folds);
        for (stage, retainer) in state.retainers {
            if let Some(expiry) = retainer.next_expiry() {
                self.expiries.insert((expiry, stage));
            }
            self.retainers.insert(stage, retainer);
        }
        // Gathering is for small shots, which cannot wait for a merge of large runs.
        let grain = self.context.pool.grain;
        state.runs.sort_by_key(|(_, run)| Reverse(run.len()));
        for (stage, run) in state.runs {
            self.arrangements.hold(stage, run, |older, _| is_spread || older.len() < grain);
        }
        for (stage, round) in state.due {
            self.schedule(stage, round, now);
        }
    }
}
