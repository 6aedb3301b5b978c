//! The second half of a shot: OPT, hand-off and solver.

use std::sync::Arc;
use std::time::Instant;

use overground_dataflows::control::{Control, Stop};
use overground_dataflows::handoff::{Delivery, Handoff, Refusal, Reuse};
use overground_dataflows::opt::Opt;
use overground_dataflows::plan::Schema;
use overground_dataflows::retention::Retention;
use overground_dataflows::runtime::{self};
use overground_dataflows::values::Symbols;
use parking_lot::Mutex;

use super::grounding::Instances;
use super::job::{Failure, Response, Task};
use crate::formats::Ground;
use crate::solver::{Interrupt, ShownFacts, Solving};
use crate::{Format, OptStats, Outcome, Reply};

pub(super) struct Answering {
    control: Arc<Control>,
    symbols: Arc<Symbols>,
    schema: Arc<Schema>,
    retention: Arc<Mutex<Retention>>,
    opt: Opt,
    handoff: Handoff,
    shown: ShownFacts,
    solving: Solving,
    delivery: Delivery,
}

impl Answering {
    pub fn new(
        dataflow: &runtime::Setup,
        retention: Arc<Mutex<Retention>>,
        schema: Schema,
        tailoring: bool,
        reuse: Reuse,
        solving: Solving,
    ) -> Self {
        let schema = Arc::new(schema);
        let opt = Opt::new(Arc::clone(&schema), tailoring);
        Self {
            control: Arc::clone(&dataflow.control),
            symbols: Arc::clone(&dataflow.symbols),
            handoff: Handoff::new(&opt, reuse),
            shown: ShownFacts::default(),
            delivery: Delivery::Fresh,
            retention,
            schema,
            opt,
            solving,
        }
    }

    pub fn run(&mut self, instances: Instances, task: Task, interrupt: &Interrupt) -> Response {
        let mut reply = Reply::default();
        let refuted = instances.update.refuted;
        self.absorb(instances, &mut reply)?;
        let text = match task {
            Task::Solve if refuted => {
                self.opt
                    .settled_fault()
                    .map_or(Ok(()), |(statement, fault)| Err(Failure::Refused(Refusal { statement, fault })))?;
                reply.outcome = Outcome::Unsatisfiable;
                String::new()
            }
            Task::Solve => self.solve(&mut reply, interrupt).map(|()| String::new())?,
            Task::Write(format) => self.write(format)?,
        };
        match self.control.stopped() {
            Some(stop) if reply.interrupted => Err(stop.into()),
            _ => Ok((reply, text)),
        }
    }

    /// What need not delay the reply.
    pub fn tidy(&mut self) {
        if self.delivery == Delivery::Fresh {
            self.solving.release();
        }
    }

    pub fn mark_symbols(&self) {
        if self.symbols.wants_collection() {
            self.opt.mark(&mut self.symbols.marker());
        }
    }

    fn absorb(&mut self, Instances { update, open_matches }: Instances, reply: &mut Reply) -> Result<(), Stop> {
        let started = Instant::now();
        self.opt.apply(&update, &self.control)?;
        reply.stats.open_matches = open_matches;
        self.retention.lock().observe(&update, &self.opt, open_matches);
        for (predicate, changes) in update.facts.iter().map(|(id, changes)| (&self.schema[*id], changes)) {
            for (row, count) in changes.iter().take_while(|_| predicate.shown && predicate.settled) {
                self.control.stopped().map_or(Ok(()), Err)?;
                self.shown.change(predicate.show(row, &self.symbols), count);
            }
        }
        let counts = self.opt.counts();
        reply.stats.opt = OptStats {
            rules: counts.rules,
            deleted: counts.deleted,
            simplified_literals: counts.simplified_literals,
            new_rules: counts.new_rules,
            desimplified: counts.desimplified,
            forgotten: counts.forgotten,
            atoms: counts.atoms,
            handed_off: 0,
        };
        reply.stats.latency.opt = started.elapsed();
        Ok(())
    }

    fn solve(&mut self, reply: &mut Reply, interrupt: &Interrupt) -> Result<(), Failure> {
        let started = Instant::now();
        let (delivery, residual) = self.handoff.next(&mut self.opt, &self.symbols).map_err(Failure::Refused)?;
        (self.delivery, reply.stats.opt.handed_off, reply.stats.latency.handoff) =
            (delivery, residual.rules().len(), started.elapsed());
        let mut solved = match self.solving.solve(delivery, residual, &self.shown, interrupt) {
            Ok(solved) => solved,
            Err(error) if delivery == Delivery::Fresh => return Err(Failure::Failed(error)),
            // What a kept solver cannot hold may not be live, and history must not refuse a shot.
            Err(_) => {
                self.handoff.drop_solver(&mut self.opt);
                self.delivery = Delivery::Fresh;
                let residual = self.handoff.fresh(&mut self.opt, &self.symbols, false).map_err(Failure::Refused)?;
                self.solving.solve(Delivery::Fresh, residual, &self.shown, interrupt).map_err(Failure::Failed)?
            }
        };
        if solved.has_idle_levels {
            let live = self.handoff.live_levels(&mut self.opt, &self.symbols);
            solved.answers.iter_mut().for_each(|answer| answer.cost.retain(|(level, _)| live.contains(level)));
        }
        if solved.complete {
            self.handoff.record(self.delivery, started.elapsed());
        }
        reply.outcome = match solved.answers.first() {
            None if solved.complete => Outcome::Unsatisfiable,
            None => Outcome::Unknown,
            Some(answer) if solved.proven && !answer.cost.is_empty() => Outcome::Optimum,
            Some(_) => Outcome::Satisfiable,
        };
        (reply.answers, reply.interrupted, reply.stats.solver) = (solved.answers, !solved.complete, solved.usage);
        reply.stats.latency.solve = started.elapsed() - reply.stats.latency.handoff;
        Ok(())
    }

    fn write(&mut self, format: Format) -> Result<String, Failure> {
        self.handoff.drop_solver(&mut self.opt);
        self.delivery = Delivery::Fresh;
        let residual =
            self.handoff.fresh(&mut self.opt, &self.symbols, format == Format::Text).map_err(Failure::Refused)?;
        if format == Format::Opt {
            return Ok(self.opt.lines(&self.symbols).into_iter().map(|line| line + "\n").collect());
        }
        let facts: Vec<_> = self.shown.texts().cloned().collect();
        Ground { residual: &residual, facts: &facts }.write(format).map_err(Failure::Failed)
    }
}
