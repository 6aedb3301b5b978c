//! The parts of the residual between shots, and the search of those that have no answer yet.

mod combined;
mod component;
mod listing;
mod threads;

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::thread::JoinHandle;
use std::time::Duration;

use hashbrown::{DefaultHashBuilder, HashMap};
use overground_dataflows::handoff::{Delivery, Literal, Models, Residual};
use overground_dataflows::opt::RegionId;
use overground_dataflows::values::LiveValues;
use parking_lot::Mutex;

use crate::error::Error;
use crate::options::cores;
use crate::reply::{Answer, SolverUse};
use crate::solver::problem::{Goal, Interrupt};
use crate::solver::searches::{Command, Effort};
pub(crate) use combined::Board;
use component::{Means, Part};
use listing::Listing;

/// Parts are numbered in the order that they were made.
type PartId = u64;

/// A part of this size keeps its solver until the shot's answers are listed. A smaller one is soon loaded again.
const LARGE: usize = 10_000;

/// From this size on, a part's solver is freed by another thread.
const HUGE: usize = 200_000;
/// A timer takes a thread. With less patience than this, only the full search of a kept solver is timed.
const WORTH_A_TIMER: Duration = Duration::from_millis(10);

/// What is known of a shot after its search.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Refuted,
    /// Every part has its best answer on the board.
    Solved,
    /// Every part has an answer on the board, but there may be better ones.
    Unproven,
    Unknown,
}

pub(crate) struct Solving {
    means: Means,
    /// Whether a kept solver mends its last answer wherever that is sound.
    eager: bool,
    pub board: Board,
    parts: BTreeMap<PartId, Part>,
    next_id: PartId,
    regions: HashMap<RegionId, Vec<PartId>>,
    kept: Option<PartId>,
    unfinished: BTreeSet<PartId>,
    refuted: BTreeSet<PartId>,
    /// The parts that may have several answers, if several are wanted.
    varied: BTreeSet<PartId>,
    /// How many parts have an optimum to find.
    optimising: usize,
    /// The parts that hold a solver which this shot made.
    searched: Vec<PartId>,
    /// Frees large solvers, which takes a fifth as long as loading them did.
    freeing: Option<JoinHandle<()>>,
    pub usage: SolverUse,
    /// Whether this shot has needed more than brief searches.
    pub was_hard: bool,
    /// The rules that this shot has handed over.
    pub rules: usize,
    /// Whether this shot is a try, and the parts that tries have made since the last shot that was none.
    /// No search starts from their answers, so a try does not change which answer comes first.
    pub is_try: bool,
    tried: BTreeSet<PartId>,
}

impl Solving {
    pub fn new(goal: Goal, command: Option<Command>, eager: bool, board: Board) -> Self {
        Self {
            means: Means { goal, command, last_truth: Vec::new(), cores_won: false },
            eager,
            board,
            parts: BTreeMap::new(),
            next_id: 0,
            regions: HashMap::new(),
            kept: None,
            unfinished: BTreeSet::new(),
            refuted: BTreeSet::new(),
            varied: BTreeSet::new(),
            optimising: 0,
            searched: Vec::new(),
            freeing: None,
            usage: SolverUse::None,
            was_hard: false,
            rules: 0,
            is_try: false,
            tried: BTreeSet::new(),
        }
    }

    /// Whether one solver for all parts would multiply no searches.
    pub fn one_would_do(&self) -> bool {
        self.optimising <= 1
    }

    pub fn optimises(&self) -> bool {
        self.means.goal.optimises()
    }

    /// Drops all parts.
    pub fn clear(&mut self) {
        self.regions.clear();
        self.kept = None;
        Vec::from_iter(self.parts.keys().copied()).into_iter().for_each(|id| self.remove(id));
    }

    /// After an error from a kept solver, the next delivery must be of regions.
    pub fn take(&mut self, delivery: Delivery) -> Result<(), Error> {
        match delivery {
            Delivery::Regions { retired, formed } => self.take_regions(&retired, formed),
            Delivery::Load(mut residual) => {
                self.clear();
                self.rules = residual.rules().len();
                self.usage = SolverUse::Loaded;
                component::prepare(&mut residual, &self.means.goal, &self.board);
                let part = Part::kept(residual, &self.means, self.eager)?;
                self.kept = Some(self.insert(part));
            }
            Delivery::Step(step) => {
                self.rules = step.rules().len();
                self.usage = SolverUse::Kept;
                if let Some((id, part)) = self.kept.and_then(|id| Some((id, self.parts.get_mut(&id)?))) {
                    self.refuted.clear();
                    self.unfinished.insert(id);
                    self.varied.extend(self.means.goal.wants_more().then_some(id));
                    part.step(&step)?;
                }
            }
        }
        if !self.is_try {
            self.tried.clear();
        }
        Ok(())
    }

    /// A component that is the same as one which leaves takes over its answer.
    fn take_regions(&mut self, retired: &[RegionId], formed: Vec<(RegionId, Residual)>) {
        self.usage = SolverUse::None;
        self.rules = 0;
        self.kept.take().into_iter().for_each(|id| self.remove(id));
        let hasher = DefaultHashBuilder::default();
        let fingerprint =
            |residual: &Residual| hasher.hash_one((residual.size(), &residual.origins, residual.listed.first()));
        let mut leaving: HashMap<u64, Vec<PartId>> = HashMap::new();
        for id in retired.iter().filter_map(|region| self.regions.remove(region)).flatten() {
            leaving.entry(fingerprint(&self.parts[&id].residual)).or_default().push(id);
        }
        for (region, mut residual) in formed {
            self.rules += residual.rules().len();
            component::prepare(&mut residual, &self.means.goal, &self.board);
            let pools = !self.means.goal.wants_more();
            let mut ids = Vec::new();
            for residual in if self.means.command.is_some() { vec![residual] } else { residual.components(pools) } {
                let same = leaving
                    .get_mut(&fingerprint(&residual))
                    .and_then(|ids| ids.pop_if(|id| *self.parts[&*id].residual == residual));
                ids.push(same.unwrap_or_else(|| self.insert(Part::new(residual, &self.means.goal))));
            }
            self.regions.insert(region, ids);
        }
        leaving.into_values().flatten().for_each(|id| self.remove(id));
    }

    fn insert(&mut self, part: Part) -> PartId {
        self.next_id += 1;
        self.unfinished.insert(self.next_id);
        if self.is_try {
            self.tried.insert(self.next_id);
        }
        self.varied.extend((self.means.goal.wants_more() && !part.has_one_answer()).then_some(self.next_id));
        self.optimising += usize::from(!part.objective.is_empty());
        self.parts.insert(self.next_id, part);
        self.next_id
    }

    fn remove(&mut self, id: PartId) {
        let Some(mut part) = self.parts.remove(&id) else { return };
        if !self.tried.remove(&id) {
            part.bequeath(&mut self.means.last_truth);
        }
        part.withdraw(&mut self.board);
        self.optimising -= usize::from(!part.objective.is_empty());
        for set in [&mut self.unfinished, &mut self.refuted, &mut self.varied] {
            set.remove(&id);
        }
    }

    /// Searches the parts that need it. A kept solver gives up after `patience`.
    pub fn search(&mut self, patience: Option<Duration>, interrupt: &Interrupt) -> Result<Verdict, Error> {
        let mut parts: Vec<_> = self.unfinished.iter().filter_map(|id| self.parts.remove_entry(id)).collect();
        let is_refuted = !self.refuted.is_empty() || parts.iter().any(|(_, part)| part.is_refuted());
        let searched = match patience.filter(|&limit| self.kept.is_some() && limit > WORTH_A_TIMER) {
            _ if is_refuted => Ok(()),
            Some(limit) => {
                interrupt.note_answer();
                interrupt.within(limit, |inner| self.advance(&mut parts, None, inner))
            }
            None => self.advance(&mut parts, patience, interrupt),
        };
        let (goal, mut verdict) = (&self.means.goal, Verdict::Solved);
        for (id, mut part) in parts {
            if self.usage == SolverUse::None && !part.residual.is_decided() && !is_refuted {
                self.usage = SolverUse::Fresh;
            }
            self.searched.extend(part.search.is_some().then_some(id));
            self.refuted.extend(part.is_refuted().then_some(id));
            if part.is_finished(goal) {
                self.unfinished.remove(&id);
            } else if part.best.model.is_none() || goal.wants_consequences() {
                verdict = Verdict::Unknown;
            } else if verdict == Verdict::Solved {
                verdict = Verdict::Unproven;
            }
            self.means.cores_won =
                part.search.as_ref().and_then(|search| search.cores_won()).unwrap_or(self.means.cores_won);
            part.post(None, &mut self.board);
            self.parts.insert(id, part);
        }
        searched.map(|()| if self.refuted.is_empty() { verdict } else { Verdict::Refuted })
    }

    /// Every part gets a brief search first, side by side, and then some answer, before any gets the
    /// whole machine. So one hard part hides no refutation by an easy one, and a deadline finds an answer.
    fn advance(
        &mut self,
        parts: &mut [(PartId, Part)],
        patience: Option<Duration>,
        interrupt: &Interrupt,
    ) -> Result<(), Error> {
        let (means, is_kept) = (&self.means, self.kept.is_some());
        self.was_hard = false;
        let release = |part: &mut Part| {
            let is_needed =
                is_kept || !part.is_finished(&means.goal) || part.residual.size() > LARGE || means.command.is_some();
            part.search.take_if(|search| !is_needed && search.cores_won().is_none());
        };
        // The first error, or `Ok` for a part without an answer.
        let ended = Mutex::new(None);
        threads::for_each(parts, means.goal.threads.unwrap_or_else(cores), |(_, part)| {
            if ended.lock().is_none() {
                let result = part.advance(Effort::Brief, means, interrupt);
                release(part);
                if result.is_err() || part.is_refuted() {
                    ended.lock().get_or_insert(result);
                }
            }
        });
        if let Some(result) = ended.into_inner() {
            return result;
        }
        let mut open: Vec<_> =
            parts.iter_mut().map(|(_, part)| part).filter(|part| !part.is_finished(&means.goal)).collect();
        open.sort_by_key(|part| part.residual.size());
        self.was_hard = !open.is_empty() && !means.goal.is_tuned();
        for effort in [Effort::First, Effort::Full] {
            if open.iter().all(|part| part.best.model.is_some()) {
                interrupt.note_answer();
            } else if effort == Effort::First && open.len() == 1 {
                // It notes no answer of its own, and may have one by the deadline.
                interrupt.note_answer();
                continue;
            }
            for part in &mut open {
                match patience.filter(|_| is_kept) {
                    Some(limit) if effort == Effort::Full => {
                        interrupt.within(limit, |inner| part.advance(effort, means, inner))?
                    }
                    _ => part.advance(effort, means, interrupt)?,
                }
                release(part);
                if part.is_refuted() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Gives the answer on the board and, if it is the best, as many others as are wanted. `take`
    /// says whether to go on. Returns whether that ended without an interruption.
    pub fn list(
        &mut self,
        verdict: Verdict,
        has_costs: bool,
        interrupt: &Interrupt,
        take: &mut dyn FnMut(Answer) -> bool,
    ) -> Result<bool, Error> {
        let most = if verdict == Verdict::Solved { self.means.goal.most_answers(has_costs) } else { 1 };
        interrupt.note_answer();
        if most == 1 {
            take(self.board.answer());
            return Ok(verdict == Verdict::Solved);
        }
        let (mut count, mut is_enough) = (0, false);
        let mut counted = |answer| {
            count += 1;
            is_enough = !take(answer) || count == most;
            !is_enough
        };
        let mut parts: Vec<_> =
            self.parts.iter_mut().filter(|(id, _)| self.varied.contains(id)).map(|(_, part)| part).collect();
        let complete =
            Listing { means: &self.means, board: &mut self.board, interrupt, take: &mut counted }.vary(&mut parts)?;
        self.varied.retain(|id| !self.parts[id].has_one_answer());
        self.searched.extend(self.varied.iter().filter(|id| self.parts[*id].search.is_some()));
        Ok(complete || is_enough)
    }

    /// On each level of the board, what no answer is below, taken from the highest level down.
    pub fn lower_bound(&self) -> Vec<(i64, i64)> {
        let mut bound = self.board.costs();
        for part in self.unfinished.iter().map(|id| &self.parts[id]) {
            let costs = part.best.model.iter().flat_map(|model| part.costs(model).0);
            for ((level, cost), (_, lower)) in costs.zip(part.objective.costs(&part.best.lower)) {
                bound
                    .iter_mut()
                    .filter(|(other, _)| *other == level)
                    .for_each(|(_, sum)| *sum = sum.saturating_add(lower - cost));
            }
        }
        bound
    }

    /// Whether the board may have levels that only the kept solver knows of.
    pub fn has_idle_levels(&self) -> bool {
        let kept = self.kept.and_then(|id| self.parts.get(&id));
        kept.is_some_and(|part| !self.optimises() || part.best.model.as_ref().is_some_and(|model| !part.costs(model).1))
    }

    /// Frees the solvers that have served. It is apart from `search` so that the reply need not wait.
    pub fn release(&mut self) {
        let mut huge = Vec::new();
        for id in self.searched.drain(..).filter(|&id| Some(id) != self.kept && !self.unfinished.contains(&id)) {
            if let Some(part) = self.parts.get_mut(&id) {
                huge.extend(part.search.take().filter(|_| part.residual.size() >= HUGE));
            }
        }
        if !huge.is_empty() {
            self.await_freeing();
            self.freeing = std::thread::Builder::new().name("freeing".into()).spawn(move || drop(huge)).ok();
        }
    }

    fn await_freeing(&mut self) {
        if let Some(thread) = self.freeing.take() {
            let _ = thread.join();
        }
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        self.board.keep_alive(live);
        self.parts.values().for_each(|part| part.residual.keep_alive(live));
    }
}

impl Models for Solving {
    fn true_origins(&self, region: RegionId) -> Vec<u32> {
        let mut origins = Vec::new();
        for part in self.regions.get(&region).into_iter().flatten().map(|id| &self.parts[id]) {
            let holds = |atom| part.best.model.as_ref().is_some_and(|model| model.holds(atom));
            origins
                .extend((1..).zip(&part.residual.origins).filter(|&(atom, _)| holds(atom)).map(|(_, origin)| origin));
        }
        origins
    }

    fn is_true(&self, atom: Literal) -> bool {
        let kept = self.kept.and_then(|id| self.parts[&id].best.model.as_ref());
        kept.is_some_and(|model| model.holds(atom))
    }
}

impl Drop for Solving {
    /// A process must not exit while a thread is inside clasp.
    fn drop(&mut self) {
        self.await_freeing();
    }
}
