//! One shot through the stages: dataflow, OPT, hand-off, solver. It all runs on the engine's thread.

use std::sync::Arc;
use std::time::Instant;

use overground_dataflows::handoff::{Delivery, Handoff, Refusal, Reuse};
use overground_dataflows::opt::Opt;
use overground_dataflows::plan::{PredicateId, Schema, StatementId};
use overground_dataflows::retention::{Policy, Retention};
use overground_dataflows::rows::Changes;
use overground_dataflows::runtime::{self, Control, Dataflow, Stop};
use overground_dataflows::values::Symbols;

use crate::formats::Ground;
use crate::solver::{Interrupt, ShownFacts, Solving};
use crate::{Error, Format, OptStats, Outcome, Reply};

/// An update may cost this many times what building from scratch did, and this many matches more.
/// Past that, joining the old facts with the new is the cause, and a new dataflow is cheaper.
const BUDGET_FACTOR: i64 = 4;
const BUDGET_FLOOR: i64 = 4_000_000;

/// What is wanted of a shot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Task {
    Solve,
    Write(Format),
}

pub(super) struct Job {
    pub facts: Vec<(PredicateId, Changes)>,
    pub task: Task,
}

/// The reply, and the ground program if that was asked for.
pub(super) type Product = (Reply, String);

pub(super) enum Failure {
    Refused(Refusal),
    Failed(Error),
    /// The pipeline is of no further use.
    Stopped(Stop, Growth),
}

/// What grew in a shot that was stopped.
#[derive(Default)]
pub(super) struct Growth {
    pub statement: Option<StatementId>,
    /// Whether earlier shots had left enough behind for a new dataflow to need less.
    pub inherited: bool,
}

/// What a pipeline is made of, on its way to the engine's thread.
pub(super) struct Parts {
    pub dataflow: runtime::Setup,
    pub schema: Schema,
    pub policy: Policy,
    pub reuse: Reuse,
    pub tailoring: bool,
}

pub(super) struct Pipeline {
    dataflow: Dataflow,
    control: Arc<Control>,
    symbols: Arc<Symbols>,
    schema: Arc<Schema>,
    retention: Retention,
    may_rebuild: bool,
    opt: Opt,
    handoff: Handoff,
    shown: ShownFacts,
    solving: Solving,
    delivery: Delivery,
    /// The standing matches of each meter before the shot at hand; empty before the first.
    standing: Vec<i64>,
}

impl Pipeline {
    pub fn start(parts: Parts, solving: Solving) -> std::io::Result<Self> {
        let schema = Arc::new(parts.schema);
        let opt = Opt::new(Arc::clone(&schema), parts.tailoring);
        Ok(Self {
            control: Arc::clone(&parts.dataflow.control),
            symbols: Arc::clone(&parts.dataflow.symbols),
            retention: Retention::new(&parts.dataflow.plan, parts.policy),
            may_rebuild: matches!(parts.policy, Policy::Auto | Policy::Shots(0)),
            dataflow: Dataflow::start(parts.dataflow)?,
            handoff: Handoff::new(&opt, parts.reuse),
            shown: ShownFacts::default(),
            delivery: Delivery::Fresh,
            standing: Vec::new(),
            schema,
            opt,
            solving,
        })
    }

    pub fn run(&mut self, job: Job, interrupt: &Interrupt) -> Result<Product, Failure> {
        let mut reply = Reply::default();
        let result =
            self.ground(job.facts, &mut reply).map_err(|stop| Failure::Stopped(stop, self.growth())).and_then(|()| {
                match job.task {
                    Task::Solve => self.solve(&mut reply, interrupt).map(|()| String::new()),
                    Task::Write(format) => self.write(format),
                }
            });
        match (result, self.control.stopped()) {
            (Ok(_), Some(stop)) if reply.interrupted => Err(Failure::Stopped(stop, self.growth())),
            (result, _) => result.map(|text| (reply, text)),
        }
    }

    /// What need not delay the reply.
    pub fn tidy(&mut self) {
        if self.delivery == Delivery::Fresh {
            self.solving.release();
        }
        self.standing.clear();
        self.standing.extend(self.control.tallies().map(|(.., tally)| tally.standing));
        if self.may_rebuild {
            self.control.set_budget(
                BUDGET_FACTOR * self.standing.iter().map(|standing| standing.abs()).sum::<i64>() + BUDGET_FLOOR,
            );
        }
    }

    pub fn collect_symbols(&mut self) -> Result<(), Stop> {
        if self.symbols.wants_collection() {
            self.opt.mark(&mut self.symbols.marker());
        }
        self.dataflow.collect_symbols()
    }

    fn growth(&self) -> Growth {
        let mut by_statement = std::collections::BTreeMap::new();
        for ((_, statement, tally), before) in
            self.control.tallies().zip(self.standing.iter().chain(std::iter::repeat(&0)))
        {
            statement
                .into_iter()
                .for_each(|statement| *by_statement.entry(statement).or_insert(0) += tally.standing - before);
        }
        let inherited =
            self.retention.retains() || 8 * self.standing.iter().sum::<i64>() >= by_statement.values().sum();
        let statement = by_statement.into_iter().max_by_key(|&(_, growth)| growth).map(|(statement, _)| statement);
        Growth { statement, inherited: inherited && !self.standing.is_empty() }
    }

    fn ground(&mut self, facts: Vec<(PredicateId, Changes)>, reply: &mut Reply) -> Result<(), Stop> {
        self.control.stopped().map_or(Ok(()), Err)?;
        let matches = self.control.open_matches();
        let update = self.dataflow.shot(facts, &self.retention.horizons())?;
        let started = Instant::now();
        self.opt.apply(&update, &self.control)?;
        reply.stats.open_matches = self.control.open_matches() - matches;
        self.retention.observe(&update, &self.opt, reply.stats.open_matches);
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
