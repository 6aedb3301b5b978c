//! The built-in solver.

use hashbrown::HashSet;
use overground_dataflows::handoff::{Literal, Residual};
use sha2::{Digest, Sha256};

use super::native::{Backend, Call, Control};
use super::objective::objective;
use super::{Found, Goal, Interrupt, Solver, Standing};
use crate::{Error, ErrorKind};

pub(super) struct Clasp {
    control: Control,
    /// clasp's number for each atom. It adds atoms of its own between steps.
    numbers: Vec<Literal>,
    /// The truth of each external, by ascending atom. They are free atoms under assumptions, as
    /// clasp preprocesses its own externals again in every step.
    assumptions: Vec<Literal>,
    goal: Goal,
    optimises: bool,
    is_disjunctive: bool,
}

fn failed(reason: String) -> Error {
    Error::new(ErrorKind::Solver, format!("the solver failed: {reason}"))
}

impl Clasp {
    /// A solver that is `kept` starts each search from the signs of the last.
    pub fn new(residual: &Residual, goal: Goal, kept: bool) -> Result<Self, Error> {
        let objective = objective(&residual.costs);
        let (optimises, is_disjunctive) = (!objective.is_empty(), residual.has_disjunction());
        // Without the first two, clasp loses answers of disjunctive programs, and invents others.
        let arguments = [
            (true, "--no-gamma"),
            (is_disjunctive, "--eq=0"),
            (optimises || goal.models != 1, "--models=0"),
            (optimises && goal.models != 1, "--opt-mode=optN"),
            (objective.len() > 1, "--opt-strategy=usc"),
            (objective.len() > 1, "--opt-usc-shrink=min"),
            (!residual.heuristics.is_empty(), "--heuristic=Domain"),
            (kept, "--save-progress=1"),
            (goal.project, "--project=project"),
        ];
        let arguments: Vec<_> =
            arguments.into_iter().filter(|&(wanted, _)| wanted).map(|(_, argument)| argument).collect();
        let mut clasp = Self {
            control: Control::new(&arguments).map_err(failed)?,
            numbers: vec![0],
            assumptions: Vec::new(),
            goal,
            optimises,
            is_disjunctive,
        };
        let Self { control, numbers, .. } = &mut clasp;
        let loaded = control.extend(|backend| {
            write_rules(backend, numbers, residual)?;
            write_directives(backend, numbers, residual)?;
            for (priority, level) in (0..).zip(&objective) {
                backend
                    .minimize(priority, level.iter().map(|&(literal, weight)| (renumber(numbers, literal), weight)))?;
            }
            let projected: Vec<_> =
                goal.projection(residual).into_iter().flatten().map(|atom| renumber(numbers, atom)).collect();
            if goal.project { backend.project(&projected) } else { Ok(()) }
        });
        loaded.map_err(failed)?;
        clasp.assume(residual);
        Ok(clasp)
    }

    fn assume(&mut self, residual: &Residual) {
        for &(external, truth) in &residual.externals {
            let atom = renumber(&self.numbers, external);
            let literal = if truth { atom } else { -atom };
            match self.assumptions.binary_search_by_key(&atom, |literal| literal.abs()) {
                Ok(position) => self.assumptions[position] = literal,
                Err(position) => self.assumptions.insert(position, literal),
            }
        }
    }
}

#[inline]
fn renumber(numbers: &[Literal], literal: Literal) -> Literal {
    numbers[literal.unsigned_abs() as usize] * literal.signum()
}

/// Stands for the truth of all these atoms.
fn digest(atoms: &[Literal], is_true: impl Fn(Literal) -> bool) -> [u8; 32] {
    let mut digest = Sha256::new();
    for word in atoms.chunks(64) {
        digest.update(word.iter().fold(0_u64, |bits, &atom| bits << 1 | u64::from(is_true(atom))).to_le_bytes());
    }
    digest.finalize().into()
}

fn write_rules(backend: &mut Backend, numbers: &mut Vec<Literal>, residual: &Residual) -> Call<()> {
    let first = numbers.len();
    for _ in first..=residual.atoms as usize {
        numbers.push(backend.add_atom()?);
    }
    if numbers.len() > first {
        // clasp numbers its own atoms from the highest that it has seen in a rule worth keeping. One
        // of ours above that would read as true, so this one is above them all.
        let last = backend.add_atom()?;
        backend.rule(false, &[], &[last])?;
    }
    let (mut head, mut body) = (Vec::new(), Vec::new());
    for rule in residual.rules() {
        for (ours, theirs) in [(rule.head, &mut head), (rule.body, &mut body)] {
            theirs.clear();
            theirs.extend(ours.iter().map(|&literal| renumber(numbers, literal)));
        }
        match rule.weights {
            Some((bound, weights)) => {
                backend.weight_rule(&head, bound, body.iter().copied().zip(weights.iter().copied()))?
            }
            None => backend.rule(rule.choice, &head, &body)?,
        }
    }
    for &(atom, _) in residual.externals.iter().filter(|&&(atom, _)| atom as usize >= first) {
        backend.rule(true, &[renumber(numbers, atom)], &[])?;
    }
    Ok(())
}

fn write_directives(backend: &mut Backend, numbers: &[Literal], residual: &Residual) -> Call<()> {
    let condition = |atom: Option<Literal>| atom.map(|atom| renumber(numbers, atom));
    for heuristic in &residual.heuristics {
        let (atom, strength) = (renumber(numbers, heuristic.atom), (heuristic.bias, heuristic.priority));
        backend.heuristic(atom, heuristic.modifier, strength, condition(heuristic.condition).as_slice())?;
    }
    residual.edges.iter().try_for_each(|&(from, to, atom)| backend.edge(from, to, condition(atom).as_slice()))
}

impl Solver for Clasp {
    fn add(&mut self, step: &Residual) -> Result<(), Error> {
        // `--eq=0` was decided at the start. After an error from a kept solver, the shot gets a fresh one.
        if !self.is_disjunctive && step.has_disjunction() {
            return Err(failed("it was not set up for disjunctions".into()));
        }
        if step.atoms as usize >= self.numbers.len() || step.rules().len() > 0 {
            self.control.extend(|backend| write_rules(backend, &mut self.numbers, step)).map_err(failed)?;
        }
        self.assume(step);
        Ok(())
    }

    fn search(&mut self, interrupt: &Interrupt, found: Found<'_>) -> Result<bool, Error> {
        loop {
            let (mut seen, mut counted) = (false, 0);
            // clasp may list an answer of a disjunctive program twice.
            let (may_repeat, mut listed) = (self.is_disjunctive && self.goal.models != 1, HashSet::new());
            let search = self.control.solve(&self.assumptions, interrupt, |model| {
                let is_final = !self.optimises || (self.goal.models != 1 && model.is_optimal());
                if is_final && may_repeat && !listed.insert(digest(&self.numbers[1..], |atom| model.is_true(atom))) {
                    return true;
                }
                found(
                    &|atom| model.is_true(renumber(&self.numbers, atom)),
                    if is_final { Standing::Final } else { Standing::BestSoFar },
                );
                (seen, counted) = (true, counted + usize::from(is_final));
                !is_final || counted != self.goal.models
            });
            // clasp keeps an interruption that came between two searches for the next one.
            match search.map_err(failed)? {
                false if !seen && !interrupt.is_raised() => {}
                complete => return Ok(complete),
            }
        }
    }
}
