//! The hand-off: what the solver gets of the OPT in each shot.
//!
//! A fresh residual is the live rules (`slice`), less what the facts decide (`decide`), over
//! numbered atoms (`emit`, `weights`). Once the OPT changes little, the solver is `kept` instead,
//! and a shot only flips externals and adds rules. `reuse` chooses between the two.

mod decide;
mod emit;
mod kept;
mod residual;
mod reuse;
mod slice;
mod weights;

use std::collections::BTreeSet;
use std::time::Duration;

use emit::Emitter;
use kept::{Kept, Tools};
pub use residual::{Cost, Heuristic, Literal, Residual, Rule, Shown, natural_order};
use reuse::Chooser;
pub use reuse::Reuse;
use slice::{Given, Slice};

use crate::opt::{AtomId, Opt, Store};
use crate::plan::{Fault, Role, RuleKind, Sign, StatementId};
use crate::runtime::FaultChange;
use crate::values::{Symbols, Value};

/// A live instance of a statement goes past a limit, so the shot has no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// The statement.
    pub statement: StatementId,
    /// The limit.
    pub fault: Fault,
}

/// How a residual is to be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// By a solver for this shot alone.
    Fresh,
    /// By a new solver, which is then kept.
    Load,
    /// By the kept solver, on top of what it has.
    Step,
}

/// The state of the hand-off between shots.
pub struct Handoff {
    locals: Vec<u32>,
    volatile: Vec<bool>,
    first_shot: bool,
    kept: Option<Kept>,
    chooser: Chooser,
}

fn given_by_facts(store: &Store, atom: AtomId) -> Given {
    if store[atom].stated || store.is_settled(atom) { Given::Fixed(store[atom].stated) } else { Given::Derived }
}

impl Handoff {
    /// The hand-off for an OPT that is still empty.
    pub fn new(opt: &Opt, reuse: Reuse) -> Self {
        let schema = &opt.store.schema;
        // Whether an external counts depends on which rules are live, which a kept solver ignores.
        let has_externals = schema.templates.iter().any(|template| matches!(template.kind, RuleKind::External(_)));
        let chooser = Chooser::new(if has_externals { Reuse::Never } else { reuse });
        Self {
            locals: Vec::new(),
            volatile: vec![false; schema.predicates.len()],
            first_shot: true,
            kept: None,
            chooser,
        }
    }

    /// What to give the solver. It must be called after each [`Opt::apply`] for a solver to be kept.
    pub fn next(&mut self, opt: &mut Opt, symbols: &Symbols) -> Result<(Delivery, Residual), Refusal> {
        if !std::mem::take(&mut self.first_shot) {
            for &(predicate, atom) in &opt.journal.flipped {
                self.volatile[predicate.index()] = true;
                if !std::mem::replace(&mut opt.store[atom].has_changed, true) {
                    self.kept.iter_mut().for_each(|kept| kept.surprise(atom));
                }
            }
        }
        if let Some(kept) = &mut self.kept {
            let tools = Tools { locals: &mut self.locals, volatile: &self.volatile, symbols };
            let usable = opt.faults.is_empty() && self.chooser.keeps(kept, opt);
            match usable.then(|| kept.step(opt, tools)).flatten() {
                Some(residual) => return Ok((Delivery::Step, residual)),
                None => self.drop_solver(opt),
            }
        }
        if opt.faults.is_empty() && self.chooser.loads(opt) {
            let tools = Tools { locals: &mut self.locals, volatile: &self.volatile, symbols };
            match self.kept.insert(Kept::default()).load(opt, tools, self.chooser.narrows()) {
                Some(residual) => return Ok((Delivery::Load, residual)),
                None => self.drop_solver(opt),
            }
        }
        Ok((Delivery::Fresh, self.fresh(opt, symbols, false)?))
    }

    /// Records that the kept solver is gone.
    pub fn drop_solver(&mut self, opt: &mut Opt) {
        if let Some(kept) = self.kept.take() {
            self.chooser.dropped(&kept);
            kept.release(opt);
        }
    }

    /// Records how long a delivery took, with its solving.
    pub fn record(&mut self, delivery: Delivery, time: Duration) {
        self.chooser.record(delivery, time);
    }

    /// This shot's residual, whole. With `named`, it has the program's spelling of its atoms.
    pub fn fresh(&mut self, opt: &mut Opt, symbols: &Symbols, named: bool) -> Result<Residual, Refusal> {
        let rules = opt.live_rules();
        let slice = decided(opt, &mut self.locals, &rules, symbols);
        if let Some(fault) = opt.faults.keys().find(|fault| is_live(fault, &slice)) {
            return Err(Refusal { statement: fault.statement, fault: fault.fault });
        }
        let mut emitter = Emitter::run(&slice, symbols, 0)?;
        if named {
            emitter.name_atoms();
        }
        self.chooser.saw_fresh(rules.len(), &emitter.residual);
        Ok(emitter.residual)
    }

    /// The levels on which a weak constraint may count in this shot. A kept solver has more.
    pub fn live_levels(&mut self, opt: &mut Opt, symbols: &Symbols) -> BTreeSet<i64> {
        let rules = opt.live_rules();
        let slice = decided(opt, &mut self.locals, &rules, symbols);
        let costs = (0..slice.atoms.len()).filter(|&atom| slice.predicate(atom).role == Role::Cost);
        costs
            .filter(|&atom| slice.atoms[atom].truth != Some(false))
            .map(|atom| slice.arguments(atom)[1].to_count())
            .collect()
    }
}

fn decided<'a>(opt: &'a Opt, locals: &'a mut Vec<u32>, rules: &[crate::opt::RuleId], symbols: &Symbols) -> Slice<'a> {
    let store = &opt.store;
    let mut slice =
        Slice::new(store, locals, rules, opt.stated.iter().copied(), true, |atom| given_by_facts(store, atom));
    slice.decide(symbols);
    slice
}

/// Whether no known literal of a faulty instance is false in this shot.
fn is_live(fault: &FaultChange, slice: &Slice<'_>) -> bool {
    let Some((template, instance)) = &fault.witness else { return true };
    let (store, mut arguments) = (slice.store, Vec::new());
    store.schema.templates[template.index()].body.iter().all(|(sign, pattern): &(Sign, _)| {
        pattern.fill(instance, &mut arguments);
        if arguments.contains(&Value::FAULTY) || matches!(store.schema[pattern.predicate].role, Role::Aggregate(_)) {
            return true;
        }
        let truth = store.find_atom(pattern.predicate, &arguments).map_or(Some(false), |atom| {
            slice.local(atom).map_or(Some(store[atom].stated), |local| slice.atoms[local].truth)
        });
        truth.is_none_or(|truth| sign.holds(truth))
    })
}
