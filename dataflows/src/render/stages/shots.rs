//! The beginning and the end of a shot, and the gate between its settled layer and its open rules.

use super::Stages;
use super::agenda::Task;
use crate::plan::PredicateId;
use crate::render::circuit::Kind;
use crate::render::message::{Facts, Finished, Message};
use crate::render::piece::Piece;
use crate::render::time::{Position, Shot};
use crate::rows::Changes;

impl Stages {
    /// Takes in the facts of a shot, which enter on worker 0.
    pub(in crate::render) fn begin(&mut self, shot: Shot, facts: Facts) {
        self.shot = shot;
        self.facts = facts;
        self.agenda.add(Position::START, Task::Begin);
    }

    pub(super) fn announce_shot(&mut self, now: Position) {
        let Some(settings) = self.facts.settings.take() else { return };
        self.refuted = false;
        self.agenda.add(Position::FACTS, Task::Facts);
        self.agenda.add(Position::END, Task::Finish);
        if let Some((_, level)) = self.context.circuit.gate.filter(|_| settings.may_put_off) {
            self.agenda.add(Position::at_level(level), Task::Gate);
        }
        let facts = self.facts.changes.iter().map(|(_, changes)| changes.len()).sum();
        let is_small = self.placement.note_shot(facts, self.context.control.matches());
        if !self.context.is_spread.get() {
            return self.open_shot(&settings.horizons, now);
        }
        self.flow.send_to_all(|| Message::Begin(settings.horizons.clone()));
        if is_small {
            self.flow.send_to_all(|| Message::Gather);
        }
    }

    /// Makes the stages due that have work even if no row comes.
    pub(super) fn open_shot(&mut self, horizons: &[(PredicateId, u64)], now: Position) {
        self.agenda.resume_stages();
        let context = std::rc::Rc::clone(&self.context);
        for (predicate, horizon) in horizons {
            for &stage in context.circuit.retainers.get(predicate).into_iter().flatten() {
                if let Some(retainer) = self.retainer(stage) {
                    retainer.horizon = *horizon;
                }
                self.schedule(stage, 0, now);
            }
        }
        while let Some(&(_, stage)) = self.expiries.first().filter(|(shot, _)| *shot <= self.shot) {
            self.schedule(stage, 0, now);
            self.expiries.pop_first();
        }
    }

    pub(super) fn read_facts(&mut self) {
        let circuit = &self.context.circuit;
        let mut pieces = Vec::new();
        if self.shot == 0 {
            let mut unit = Changes::new(0);
            unit.push(&[], 1);
            pieces.push(Piece::Facts(None, unit));
        }
        for (predicate, mut changes) in std::mem::take(&mut self.facts.changes) {
            let is_echoed = circuit.plan.echoed.binary_search(&predicate).is_ok();
            if circuit.inputs.contains_key(&Some(predicate)) {
                let read = if is_echoed { changes.clone() } else { changes.take() };
                pieces.extend(read.into_chunks().map(|chunk| Piece::Facts(Some(predicate), chunk)));
            }
            if is_echoed {
                self.finished.push(Finished::Echo(predicate, changes));
            }
        }
        self.flow.deal(pieces);
    }

    pub(super) fn check_gate(&mut self) {
        self.refuted = self.violations > 0;
        match (self.refuted, self.context.is_spread.get()) {
            (true, true) => self.flow.send_to_all(|| Message::PutOff),
            (true, false) => self.agenda.put_off_stages(),
            (false, _) => {}
        }
    }

    pub(super) fn finish_shot(&mut self) {
        for (stage, chunks) in std::mem::take(&mut self.outputs) {
            match self.context.circuit.stage(stage).kind {
                Kind::Output(output) => self.finished.push(Finished::Output(output, Changes::sum(chunks))),
                _ => self.finished.extend(chunks.into_iter().map(Finished::Faults)),
            }
        }
        if self.context.worker == 0 {
            self.finished.push(Finished::Shot { refuted: self.refuted });
        }
    }
}
