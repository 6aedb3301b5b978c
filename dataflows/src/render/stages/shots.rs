//! The beginning and the end of a shot, and the check for violations between its settled layer and its open
//! rules.

use super::Stages;
use super::agenda::Task;
use crate::plan::{Output, PredicateId};
use crate::render::message::{Facts, Finished, Message};
use crate::render::piece::Piece;
use crate::render::time::{Position, Shot};
use crate::render::topology::{StageId, StageKind};
use crate::rows::Changes;

/// The rows of an output are sorted into a run once they fill `GRAINS_PER_RUN * grain` values. Such a run is
/// still in the processor's cache, and the memory of its chunks serves the next.
const GRAINS_PER_RUN: usize = 64;

/// The rows of an output that are in no run yet.
#[derive(Default)]
pub(super) struct Unsorted {
    chunks: Vec<Changes>,
    words: usize,
}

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
        if settings.may_put_off
            && let Some((_, level)) = self.context.topology.violations
        {
            self.agenda.add(Position::at_level(level), Task::CheckViolations);
        }
        let facts = self.facts.changes.iter().map(|(_, changes)| changes.len()).sum();
        let is_small = self.placement.note_shot(facts, self.context.control.matches());
        if !self.context.is_spread.get() {
            return self.schedule_carried_work(&settings.horizons, now);
        }
        self.router.send_to_all(|| Message::Begin(settings.horizons.clone()));
        if is_small {
            self.router.send_to_all(|| Message::Gather);
        }
    }

    /// Schedules the stages that have work even if no row comes: those that were put off, and retention whose
    /// horizon has changed or passed.
    pub(super) fn schedule_carried_work(&mut self, horizons: &[(PredicateId, u64)], now: Position) {
        self.agenda.resume_stages();
        let context = std::rc::Rc::clone(&self.context);
        for (predicate, horizon) in horizons {
            for &stage in context.topology.retainers.get(predicate).into_iter().flatten() {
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
        let topology = &self.context.topology;
        let mut pieces = Vec::new();
        if self.shot == 0 {
            let mut unit = Changes::new(0);
            unit.push(&[], 1);
            pieces.push(Piece::Facts(None, unit));
        }
        for (predicate, mut changes) in std::mem::take(&mut self.facts.changes) {
            let is_echoed = topology.plan.echoed.binary_search(&predicate).is_ok();
            if topology.inputs.contains_key(&Some(predicate)) {
                let read = if is_echoed { changes.clone() } else { changes.take() };
                pieces.extend(read.into_chunks().map(|chunk| Piece::Facts(Some(predicate), chunk)));
            }
            if is_echoed {
                self.finished.push(Finished::Run(Output::Facts(predicate), changes));
            }
        }
        self.router.distribute(pieces);
    }

    pub(super) fn check_violations(&mut self) {
        self.refuted = self.violations > 0;
        match (self.refuted, self.context.is_spread.get()) {
            (true, true) => self.router.send_to_all(|| Message::PutOff),
            (true, false) => self.agenda.put_off_stages(),
            (false, _) => {}
        }
    }

    pub(super) fn receive_output(&mut self, stage: StageId, changes: Changes) {
        if self.context.topology.has_violations(stage) {
            self.violations += changes.iter().map(|(_, count)| count).sum::<i64>();
        }
        self.agenda.add(Position::END, Task::Finish);
        let StageKind::Output(output) = self.context.topology.stage(stage).kind else {
            return self.finished.push(Finished::Faults(changes));
        };
        let unsorted = self.outputs.entry(output).or_default();
        unsorted.words += changes.words().len();
        super::append(&mut unsorted.chunks, changes);
        if unsorted.words >= GRAINS_PER_RUN * self.context.pool.grain {
            self.finished.push(Finished::Run(output, Changes::sum(std::mem::take(unsorted).chunks)));
        }
    }

    pub(super) fn finish_shot(&mut self) {
        debug_assert!(self.fresh.is_empty() && self.arrivals.is_empty() && self.agenda.pieces.is_empty());
        for (output, unsorted) in std::mem::take(&mut self.outputs).into_iter().filter(|(_, rows)| rows.words > 0) {
            self.finished.push(Finished::Run(output, Changes::sum(unsorted.chunks)));
        }
        if self.context.worker == 0 {
            self.finished.push(Finished::Shot { refuted: self.refuted });
        }
    }
}
