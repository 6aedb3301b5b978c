//! The second half of a shot: hand-off and solver.

use std::sync::Arc;

use crossbeam_channel::Sender;
use overground_dataflows::control::Control;
use overground_dataflows::handoff::{Delivery, Handoff, Refusal};
use overground_dataflows::opt::{Closed, Opt, SharedOpt};
use overground_dataflows::plan::{Fault, PredicateId, Schema};
use overground_dataflows::rows::Pattern;
use overground_dataflows::runtime::{self, Dataflow};
use overground_dataflows::values::{Symbols, Value};
use parking_lot::Mutex;

use super::delivering::Delivering;
use super::grounding::Instances;
use super::job::{Growth, Product, ShotFailure, Task};
use super::phases::{Phase, Phases};
use crate::compile::part_of;
use crate::formats::{Document, Format, Ground};
use crate::options::SolverReuse;
use crate::reply::{Answer, Outcome, Reply};
use crate::solver::strategy::{self, DropCause, work};
use crate::solver::{CombinedAnswer, Command, Components, Goal, Interrupt, SearchResult};

/// An OPT with more rules and atoms than this takes about a megabyte.
const MANY_RULES: usize = 10_000;

/// How the answers of a dataflow's instances are found.
#[derive(Clone)]
pub(super) struct Method {
    pub tailoring: bool,
    pub reuse: SolverReuse,
    pub goal: Goal,
    pub command: Option<Command>,
    pub locates_conflicts: bool,
}

pub(super) struct Answering {
    control: Arc<Control>,
    symbols: Arc<Symbols>,
    schema: Arc<Schema>,
    opt: SharedOpt,
    delivering: Delivering,
    components: Components,
    /// The goal of a shot that has none of its own.
    usual_goal: Goal,
    locates_conflicts: bool,
    phases: Arc<Phases>,
    has_answered: bool,
    last_task: Task,
    /// What the last shot's search has found, if that holds of its rules and facts alone.
    last_result: Option<SearchResult>,
}

impl Answering {
    pub fn new(dataflow: &runtime::Setup, schema: Schema, method: Method) -> Self {
        let Method { tailoring, reuse, goal, command, locates_conflicts } = method;
        let schema = Arc::new(schema);
        let mut opt = Opt::new(Arc::clone(&schema), tailoring, dataflow.workers);
        let delivering = Delivering::new(&mut opt, reuse, &goal, command.is_some(), dataflow.workers);
        let combined = CombinedAnswer::new(Arc::clone(&schema), Arc::clone(&dataflow.symbols));
        Self {
            control: Arc::clone(&dataflow.control),
            symbols: Arc::clone(&dataflow.symbols),
            schema,
            opt: Arc::new(Mutex::new(opt)),
            delivering,
            usual_goal: goal.clone(),
            components: Components::new(goal, command, combined),
            locates_conflicts,
            phases: Arc::default(),
            has_answered: false,
            last_task: Task::Solve,
            last_result: None,
        }
    }

    /// For the dataflow to keep.
    pub fn opt(&self) -> SharedOpt {
        Arc::clone(&self.opt)
    }

    /// For the caller to read while a shot is under way.
    pub fn phases(&self) -> Arc<Phases> {
        Arc::clone(&self.phases)
    }

    /// The answers go to `answer_sender` as they are found, or without one into the reply. A ground
    /// program is spelled by the workers of the `dataflow`, or without one on this thread.
    pub fn run(
        &mut self,
        instances: Instances,
        task: Task,
        dataflow: Option<&mut Dataflow>,
        answer_sender: Option<Sender<Answer>>,
        interrupt: &Interrupt,
    ) -> Result<Product, ShotFailure> {
        self.phases.begin(instances.closed.time);
        let response = self.respond(instances, task, dataflow, answer_sender, interrupt);
        let latency = self.phases.end();
        response.map(|mut product| {
            product.reply.stats.latency = latency;
            product
        })
    }

    fn respond(
        &mut self,
        Instances { mut closed, open_matches, conditions }: Instances,
        task: Task,
        dataflow: Option<&mut Dataflow>,
        answer_sender: Option<Sender<Answer>>,
        interrupt: &Interrupt,
    ) -> Result<Product, ShotFailure> {
        let mut product = Product::default();
        self.last_task = task;
        self.components.is_try = conditions.is_try;
        self.components.combined.gives_hidden = conditions.gives_hidden;
        self.absorb(&mut closed, open_matches, &mut product.reply);
        let (is_refuted, opt) = (closed.refuted, &mut *closed.opt);
        self.pursue(opt, conditions.goal.as_deref());
        self.delivering.handoff.assume(opt, &conditions.open, conditions.is_met);
        let is_plain = conditions.open.is_empty() && conditions.is_met;
        let carried = self.carry_over(opt, is_plain && !is_refuted, interrupt);
        opt.free_unused_atoms();
        product.reply.stats.opt = opt.counts();
        match task {
            Task::Solve | Task::SolveLast if is_refuted => {
                if let Some((statement, fault)) = opt.settled_fault() {
                    return Err(self.refuse(Refusal { statement, fault }));
                }
                product.reply.outcome = Outcome::Unsatisfiable;
                product.reply.is_exhaustive = true;
                product.near_conflict = Some(Vec::new());
            }
            Task::Solve | Task::SolveLast => {
                let result = carried.map_or_else(|| self.search(opt, interrupt), Ok)?;
                self.report(opt, result, &mut product.reply, answer_sender, interrupt)?;
                if carried.is_none() && !product.reply.interrupted {
                    self.delivering.history.record_solved(interrupt.take_work());
                }
                self.last_result = Some(result).filter(|_| is_plain);
                // After the last shot, the OPT may be gone.
                if self.locates_conflicts && result == SearchResult::Refuted && task == Task::Solve {
                    let region = self.components.refuted_region();
                    product.near_conflict = region.map(|region| opt.values_in(region, &self.symbols));
                }
            }
            Task::Write(format) => product.text = self.write(opt, format, dataflow)?,
        }
        if let Some(stop) = self.control.stopped().filter(|_| product.reply.interrupted) {
            let growth = if product.reply.answers.len() > 1 { Growth::Answers } else { Growth::Search };
            return Err(ShotFailure::Stopped(stop, growth));
        }
        product.is_first = !std::mem::replace(&mut self.has_answered, true);
        product.remembered = self.components.combined.take_remembered();
        Ok(product)
    }

    /// Has the solver start over if this shot wants other answers than the one before. The ground program stays.
    fn pursue(&mut self, opt: &mut Opt, own_goal: Option<&Goal>) {
        let goal = own_goal.unwrap_or(&self.usual_goal);
        if !goal.is_like(self.components.goal()) {
            self.components.set_goal(goal.clone());
            self.delivering.set_goal(opt, goal);
            self.delivering.handoff.forget_regions();
            self.last_result = None;
        }
    }

    fn refuse(&self, refusal: Refusal) -> ShotFailure {
        let cause = self.control.calls.failure(refusal.statement).filter(|_| refusal.fault == Fault::Function);
        ShotFailure::Refused(refusal, cause)
    }

    /// Does what need not delay the reply: frees solvers, and builds the indexes of the OPT for the next shot. After a
    /// shot that was only written, those wait until they are needed.
    pub fn tidy(&mut self) {
        if self.last_task == Task::SolveLast {
            return;
        }
        self.components.release();
        // The next shot may have the OPT already.
        if let Some(mut opt) = self.opt.try_lock().filter(|_| self.last_task == Task::Solve) {
            opt.tidy(&self.control);
        }
    }

    /// Between shots: gives the open atoms that match, and are true in the first answer to the last.
    pub fn true_atoms(&mut self, predicate: PredicateId, pattern: &Pattern, found: &mut dyn FnMut(&[Value])) {
        self.delivering.handoff.true_atoms(&mut self.opt.lock(), &self.components, (predicate, pattern), found);
    }

    /// The same for those that may be true. No solver may be kept.
    pub fn possible_atoms(&self, predicate: PredicateId, pattern: &Pattern, found: &mut dyn FnMut(&[Value])) {
        Handoff::possible_atoms(&mut self.opt.lock(), predicate, pattern, found);
    }

    pub fn keep_values_alive(&self) {
        if self.symbols.wants_collection() {
            let mut live = self.symbols.live_values();
            self.opt.lock().keep_alive(&mut live);
            self.components.keep_alive(&mut live);
        }
    }

    fn absorb(&mut self, closed: &mut Closed, open_matches: u64, reply: &mut Reply) {
        for (predicate, changes) in closed.facts.drain(..) {
            if part_of(&self.schema[predicate].name).is_some() {
                self.delivering.history.record_new_part();
            }
            self.components.combined.change_settled(predicate, changes);
        }
        reply.workers = std::mem::take(&mut closed.shares);
        reply.stats.open_matches = open_matches;
    }

    /// The result of the shot before, if that can be shown to hold of this one, or be repaired.
    fn carry_over(&mut self, opt: &mut Opt, is_plain: bool, interrupt: &Interrupt) -> Option<SearchResult> {
        let Delivering { handoff, history, .. } = &mut self.delivering;
        handoff.note_changes(opt);
        self.components.floor = None;
        let last = self.last_result.take().filter(|_| is_plain && !matches!(self.last_task, Task::Write(_)))?;
        let most = strategy::repair_work(history, self.components.goal())?;
        self.phases.enter(Phase::Solve);
        self.components.carry_over(last, (handoff, opt), most, interrupt).then_some(last)
    }

    fn report(
        &mut self,
        opt: &mut Opt,
        result: SearchResult,
        reply: &mut Reply,
        answer_sender: Option<Sender<Answer>>,
        interrupt: &Interrupt,
    ) -> Result<(), ShotFailure> {
        reply.interrupted = result == SearchResult::Unknown;
        reply.is_exhaustive = result == SearchResult::Refuted;
        reply.outcome = if result == SearchResult::Refuted { Outcome::Unsatisfiable } else { Outcome::Unknown };
        if matches!(result, SearchResult::Solved | SearchResult::Unproven) {
            self.list(opt, result, reply, answer_sender, interrupt)?;
        }
        reply.stats.solver = self.components.usage;
        reply.stats.opt.handed_off = self.components.rules;
        Ok(())
    }

    fn search(&mut self, opt: &mut Opt, interrupt: &Interrupt) -> Result<SearchResult, ShotFailure> {
        self.phases.enter(Phase::Handoff);
        let frees_memory = self.last_task == Task::SolveLast && opt.counts().rules + opt.counts().atoms > MANY_RULES;
        if frees_memory {
            self.delivering.expect_last(opt);
            crate::allocator::release_free_memory();
        }
        let mut delivery = self.delivering.next(opt, &self.symbols);
        loop {
            self.phases.enter(Phase::Solve);
            let is_fresh = matches!(delivery, Delivery::Regions { .. });
            let is_step = matches!(delivery, Delivery::Step(_));
            let checked = self.delivering.handoff.check(opt, &self.symbols);
            if is_fresh && frees_memory {
                self.delivering.handoff.release(opt);
                crate::allocator::release_free_memory();
            }
            interrupt.take_work();
            let taken = self.components.take(delivery);
            interrupt.spend(work::of_handoff(self.components.rules));
            checked.map_err(|refusal| self.refuse(refusal))?;
            if taken.is_ok() && self.delivering.handoff.refutes_assumptions() {
                return Ok(SearchResult::Refuted);
            }
            let cause = if is_step && taken.is_err() { DropCause::Stale } else { DropCause::Slow };
            let patience = strategy::patience(&self.delivering.history);
            match taken.and_then(|()| self.components.search(patience, interrupt)) {
                Ok(result @ (SearchResult::Solved | SearchResult::Refuted)) => return Ok(result),
                result if is_fresh || (result.is_ok() && interrupt.is_raised()) => {
                    return result.map_err(ShotFailure::Failed);
                }
                // A kept solver ran out of patience, or failed on rules that may not even be live. Fresh ones take over.
                _ => self.delivering.drop_solver(opt, cause),
            }
            self.phases.enter(Phase::Handoff);
            delivery = self.delivering.regions(opt, &self.symbols);
        }
    }

    fn list(
        &mut self,
        opt: &mut Opt,
        result: SearchResult,
        reply: &mut Reply,
        answer_sender: Option<Sender<Answer>>,
        interrupt: &Interrupt,
    ) -> Result<(), ShotFailure> {
        let live = self.components.has_idle_levels().then(|| self.delivering.handoff.live_levels(opt, &self.symbols));
        let keep_live = |cost: &mut Vec<(i64, i64)>| {
            cost.retain(|(level, _)| live.as_ref().is_none_or(|live| live.contains(level)))
        };
        let mut levels = self.components.combined.costs();
        keep_live(&mut levels);
        let goal = self.components.goal();
        let (has_costs, most) = (!levels.is_empty(), if goal.wants_consequences() { 0 } else { goal.models });
        if goal.is_exceeded_by(&levels) {
            reply.is_exhaustive = result == SearchResult::Solved;
            reply.interrupted = !reply.is_exhaustive;
            reply.outcome = if reply.is_exhaustive { Outcome::Unsatisfiable } else { Outcome::Unknown };
            return Ok(());
        }
        let mut listed = 0;
        let mut take = |mut answer: Answer| {
            listed += 1;
            keep_live(&mut answer.cost);
            match &answer_sender {
                Some(answer_sender) => answer_sender.send(answer).is_ok(),
                None => {
                    reply.answers.push(answer);
                    true
                }
            }
        };
        reply.interrupted =
            !self.components.list(result, has_costs, interrupt, &mut take).map_err(ShotFailure::Failed)?;
        let is_optimum = result == SearchResult::Solved && has_costs && self.components.goal().optimises();
        reply.outcome = if is_optimum { Outcome::Optimum } else { Outcome::Satisfiable };
        reply.is_exhaustive = !reply.interrupted && (listed != most || (is_optimum && listed == 1));
        if result == SearchResult::Unproven {
            reply.lower_bound = self.components.lower_bound();
            keep_live(&mut reply.lower_bound);
        }
        Ok(())
    }

    fn write(
        &mut self,
        opt: &mut Opt,
        format: Format,
        dataflow: Option<&mut Dataflow>,
    ) -> Result<Vec<String>, ShotFailure> {
        self.phases.enter(Phase::Handoff);
        self.components.clear();
        self.delivering.drop_solver(opt, DropCause::Stale);
        let residual = self
            .delivering
            .handoff
            .whole(opt, &self.symbols, format == Format::Text)
            .map_err(|refusal| self.refuse(refusal))?;
        if format == Format::Opt {
            return Ok(vec![opt.lines(&self.symbols).into_iter().map(|line| line + "\n").collect()]);
        }
        let residual = Arc::new(residual);
        let ground = Ground { shown: self.components.combined.shown_with(&residual), residual: &residual };
        let Document { start, rules, end } = ground.document(format).map_err(ShotFailure::Failed)?;
        let rules = match dataflow {
            Some(dataflow) => dataflow.spell(&residual, &rules)?,
            None => vec![rules(residual.rules())],
        };
        Ok([start.into()].into_iter().chain(rules).chain([end]).collect())
    }
}
